"""Short cuts for a run whose kernels are in the cache. Together they halve the time to load them.

None changes the code that runs, and where one does not apply the usual way is taken.
"""

import sys
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any

# The releases of numba that `load_quickly` is known to suit. It uses private parts, and a symbol
# that a later release left undefined would end the process.
_OLDEST, _NEWEST = (0, 59), (0, 68)
_BLAS = 'scipy.linalg.cython_blas'


def load_quickly(dispatcher: Any) -> None:
    """To load a kernel, numba prepares all that compiling another would take: it imports what its
    compiler knows, and parses the kernel's bitcode. Leave both until one is compiled."""
    import numba

    if not _OLDEST <= numba.version_info.short <= _NEWEST or not hasattr(dispatcher, '_cache'):
        return
    store = dispatcher._cache
    usual = store.load_overload

    def load(signature: Any, context: Any) -> Any:
        with suppress(Exception):  # which a kernel that is not in the cache also raises
            return _machine_code(store, signature, context)
        return usual(signature, context)

    store.load_overload = load


def _machine_code(store: Any, signature: Any, context: Any) -> Any:
    from llvmlite.binding import parse_assembly, parse_bitcode
    from numba.core.runtime import rtsys

    kept = store._cache_file.load(store._index_key(signature, context.codegen()))
    (name, kind, (machine_code, bitcode)), description, *rest = kept
    rtsys.initialize(context)
    context.codegen()._engine._defined_symbols.add(description.llvm_cpython_wrapper_name)
    library = name, kind, (machine_code, parse_assembly('').as_bitcode())
    loaded = store._impl.rebuild(context, (library, description, *rest))
    loaded.library._get_module_for_linking = cache(lambda: parse_bitcode(bitcode))
    return loaded


def import_blas_alone() -> None:
    """Import the one module of scipy.linalg that compiled products need, without the package.

    Only for a process of our own: the package, if imported later, lacks it as an attribute.
    """
    scipy = find_spec('scipy')
    if _BLAS in sys.modules or scipy is None or scipy.origin is None:
        return
    spec = PathFinder.find_spec(_BLAS, [str(Path(scipy.origin).with_name('linalg'))])
    if spec is None or spec.loader is None:
        return
    try:
        __import__('scipy')  # which says where its libraries are
        sys.modules[_BLAS] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
    except Exception:
        sys.modules.pop(_BLAS, None)
