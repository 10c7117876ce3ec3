"""The compiled form of a named tuple that is passed by reference: one address.

Numba passes a tuple as all of its words, and writes code for each word at each call. For the item
search's tuples, that code took longer to compile than the search itself. A record offers its fields
by name, and nothing else.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

_INDEX = ir.IntType(32)


class Record(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"record({fields})")


@register_model(Record)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Record) -> None:
        super().__init__(manager, kind, manager.lookup(kind.fields).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> Any:
        names = record.fields.fields
        return record.fields[names.index(name)] if name in names else None


@lower_getattr_generic(Record)
def _field(_: Any, builder: Any, kind: Record, address: Any, name: str) -> Any:
    index = kind.fields.fields.index(name)
    field = builder.load(builder.gep(address, [_INDEX(0), _INDEX(index)], inbounds=True))
    # Tuples never change. Told so, LLVM keeps a field in a register across writes to arrays.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return field
