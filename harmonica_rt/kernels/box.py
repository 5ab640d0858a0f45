"""Hands compiled code a state of many arrays as one pointer.

Passed as they are, numba would inspect and unwrap each array at every call, which takes longer than
decoding a sample.
"""

from typing import Generic, TypeVar

from numba.core.types.containers import StructRef
from numba.experimental import structref

from harmonica_rt.kernels.compiled import compiled

Content = TypeVar("Content")


@structref.register
class _BoxType(StructRef):  # type: ignore[misc]
    pass


class Box(structref.StructRefProxy, Generic[Content]):  # type: ignore[misc]
    content: Content  # for compiled code only; its arrays are shared with the caller's


structref.define_proxy(Box, _BoxType, ["content"])


@compiled
def boxed(content: Content) -> Box[Content]:
    return Box(content)
