"""Loads spp.py on CPython as if every float had 32 bits, as on a Pico or an ESP32.

Literals, operations, parses, arrays and the results of math are all rounded. So are the other
operands of an operation, and, as in MicroPython, whatever has __float__ on a float's right.
"""

import ast
import math
import operator
import struct
import types
from unittest import mock

from support import ROOT

_FORMAT = struct.Struct("f")
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
}


def short(value):
    if type(value) is not float:
        return value
    try:
        return _FORMAT.unpack(_FORMAT.pack(value))[0]
    except OverflowError:
        return math.copysign(math.inf, value)


def short_float(value):
    return short(float(value))


class _FloatType(type):
    """Makes a stand-in for the builtin float, which rounds, and which isinstance takes."""

    def __call__(cls, value):
        return short_float(value)

    def __instancecheck__(cls, value):
        return isinstance(value, float)


def _operation(function):
    def apply(left, right):
        if type(left) is float and type(right) is not float and hasattr(right, "__float__"):
            right = short_float(right)
        elif type(left) is int and type(right) is float:
            left = short_float(left)
        return short(function(left, right))

    return apply


def _rounding(function):
    return lambda *values: short(function(*values))


class _Shorten(ast.NodeTransformer):
    def visit_Constant(self, node):
        return ast.Constant(short(node.value))

    def visit_BinOp(self, node):
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return self.call(name, node.left, node.right) if name else node

    def visit_AugAssign(self, node):
        self.generic_visit(node)
        if type(node.op) not in _OPERATORS:
            return node
        current = ast.parse(ast.unparse(node.target), mode="eval").body
        name = "i" + _OPERATORS[type(node.op)]
        return ast.Assign([node.target], self.call(name, current, node.value))

    def call(self, name, *operands):
        return ast.Call(ast.Name(f"short_{name}", ast.Load()), list(operands), [])


def _is_replaced(node):
    """Say whether a statement imports what load() supplies: gc, math or the builtins."""
    if isinstance(node, ast.ImportFrom):
        return node.module == "builtins"
    return isinstance(node, ast.Import) and node.names[0].name in ("gc", "math")


def load(seam=True):
    """Return the module. Without its `seam`, it uses the short floats as if they were long."""
    source = (ROOT / "spp.py").read_text(encoding="utf-8")
    if not seam:
        assert "\n_SHORT_FLOATS = " in source
        source = source.replace("\n_SHORT_FLOATS = ", "\n_SHORT_FLOATS = False and ")
    tree = ast.fix_missing_locations(_Shorten().visit(ast.parse(source)))
    tree.body = [node for node in tree.body if not _is_replaced(node)]
    module = types.ModuleType("short_spp")
    module.math = types.SimpleNamespace(
        **{k: _rounding(v) if callable(v) else short(v) for k, v in vars(math).items()}
    )
    module.float = _FloatType("float", (), {})
    module.sum, module.round = _rounding(sum), _rounding(round)
    for name in [prefix + name for name in _OPERATORS.values() for prefix in ("", "i")]:
        setattr(module, f"short_{name}", _operation(getattr(operator, name)))
    module.gc = mock.Mock(**{"mem_free.return_value": 10**6, "threshold.return_value": -1})
    exec(compile(tree, "spp.py", "exec"), vars(module))
    module._BOARD = True  # arcs and filters then take a board's packed form too
    return module
