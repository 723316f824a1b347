"""Arrays that count no references.

numba counts one, atomically, for each slice and each inlined call. That can cost more than a short row does.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def borrowed(typing: Any, value: Any) -> Any:
    """The same array or tuple of arrays. Only for an argument, which the caller keeps. Never return it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def bare(kind: Any, given: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                parts = [bare(part, builder.extract_value(given, k)) for k, part in enumerate(kind)]
                return context.make_tuple(builder, kind, parts)
            view = context.make_array(kind)(context, builder, given)
            view.meminfo, view.parent = view.meminfo.type(None), view.parent.type(None)
            return view._getvalue()

        return bare(value, arguments[0])

    return value(value), generate
