"""Writing a kernel as LLVM's IR in fewer instructions than numba does. Every later stage takes time for each."""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

from lamb._blocks.jit.patching import replaced

#: The expressions that give a part of their operand, or an iterator over it, and allocate nothing.
_VIEWS = ("getattr", "getiter", "iternext", "pair_first", "exhaust_iter")
_INDEXING = ("getitem", "static_getitem")


class LeanLower(Lower):
    """Counts no references to what the caller keeps alive, and reaches an array's items without copying its header."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self._borrowed = self._borrowed_variables()

    def lower_inst(self, inst: Any) -> None:
        # A variable's references are counted only in the statements that assign it and delete it.
        name = inst.target.name if isinstance(inst, ir.Assign) else inst.value if isinstance(inst, ir.Del) else None
        if name not in self._borrowed:
            super().lower_inst(inst)
            return
        with replaced(self.context.nrt, incref=_do_nothing, decref=_do_nothing):
            super().lower_inst(inst)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        address = self._item_address(value, index)
        if address is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = self.typeof(value.name)
        return self.context.cast(self.builder, load_item(self.context, self.builder, kind, address), kind.dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        address = self._item_address(target_var, index_var)
        if address is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        kind = self.typeof(target_var.name)
        item = self.context.cast(self.builder, self.loadvar(value_var.name), self.typeof(value_var.name), kind.dtype)
        return store_item(self.context, self.builder, kind, item, address)

    def _item_address(self, array: Any, index: Any) -> Any:
        """Locate one item of an array. Return None for any other kind of indexing."""
        kind = self.typeof(array.name)
        index_types = _parts(self.typeof(index.name))
        is_item = isinstance(kind, types.Array) and len(index_types) == kind.ndim
        if not is_item or not all(isinstance(part, types.Integer) for part in index_types):
            return None
        if self.context.enable_boundscheck:
            return None
        builder = self.builder
        header = self.loadvar(array.name)
        field = self.context.data_model_manager[kind].get_field_position

        def per_axis(name: str) -> list[Any]:
            return [builder.extract_value(header, [field(name), axis]) for axis in range(kind.ndim)]

        shape = per_axis("shape")
        given = self.loadvar(index.name)
        is_tuple = isinstance(self.typeof(index.name), types.BaseTuple)
        values = cgutils.unpack_tuple(builder, given, kind.ndim) if is_tuple else [given]
        positions = []
        for value, part, length in zip(values, index_types, shape, strict=True):
            position = self.context.cast(builder, value, part, types.intp)
            if part.signed:
                is_negative = builder.icmp_signed("<", position, position.type(0))
                position = builder.select(is_negative, builder.add(position, length), position)
            positions.append(position)
        data = builder.extract_value(header, field("data"))
        strides = per_axis("strides") if kind.layout == "A" else None
        return cgutils.get_item_pointer2(self.context, builder, data, shape, strides, kind.layout, positions)

    def _borrowed_variables(self) -> set[str]:
        """Find the variables that only ever hold an argument, or a view of one."""
        assignments = [inst for block in self.blocks.values() for inst in block.find_insts(ir.Assign)]
        sources = [(inst.target.name, self._viewed(inst)) for inst in assignments]
        borrowed = {name for name, _ in sources}
        while owning := {name for name, source in sources if name in borrowed and source not in borrowed}:
            borrowed -= owning
        return borrowed

    def _viewed(self, assignment: Any) -> str | None:
        """Name the variable that an assignment takes a view of. An argument is a view of itself."""
        value = assignment.value
        if isinstance(value, ir.Arg):
            return assignment.target.name
        if isinstance(value, ir.Var):
            return value.name
        if not isinstance(value, ir.Expr) or value.op not in _VIEWS + _INDEXING:
            return None
        if value.op in _INDEXING:
            index = value.index if value.op == "getitem" else value.index_var
            # Indexing by an array makes a copy.
            parts = _parts(self.typeof(index.name)) if index else ()
            if not all(isinstance(part, types.Integer | types.SliceType) for part in parts):
                return None
        return value.value.name


def _parts(index_type: Any) -> tuple[Any, ...]:
    is_tuple = isinstance(index_type, types.BaseTuple)
    return tuple(index_type) if is_tuple else (index_type,)


def _do_nothing(*_arguments: object) -> None:
    pass
