"""The compile cache's key covers the modules that hold kernels, so these may take constants from no others."""

import ast
from pathlib import Path

import ringsim_mpi
from ringsim_mpi.kernels.sources import _HOLDS_COMPILED_CODE

ROOT = Path(ringsim_mpi.__file__).parent
DECORATORS = {"kernel", "inline", "method", "subroutine"}


def source_of(module):
    path = ROOT.parent / module.replace(".", "/")
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


def names_in(nodes):
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


def foreign_constants(tree):
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    used = names_in(node for node in functions if names_in(node.decorator_list) & DECORATORS)
    used |= names_in(node for node in tree.body if isinstance(node, ast.Assign) and names_in(node.targets) & used)
    for node in tree.body:
        is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("ringsim_mpi")
        if is_ours and not _HOLDS_COMPILED_CODE.search(source_of(node.module)):
            yield from (
                f"{node.module}.{each.name}" for each in node.names if each.name.isupper() and each.name in used
            )


def test_no_kernel_takes_a_constant_that_the_key_leaves_out():
    stray = "from ringsim_mpi.errors import EXIT_FAILED\n@kernel\ndef status(): return EXIT_FAILED"
    assert list(foreign_constants(ast.parse(stray))) == ["ringsim_mpi.errors.EXIT_FAILED"]
    assert [name for path in ROOT.rglob("*.py") for name in foreign_constants(ast.parse(path.read_bytes()))] == []
