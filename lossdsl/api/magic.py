"""The `%%lossdsl` cell magic, which `%load_ext lossdsl` adds."""

from typing import Any

from lossdsl.api.model import Model
from lossdsl.errors import Error
from lossdsl.formats.blocks import network_from_block
from lossdsl.formats.loading import load_network
from lossdsl.language import syntax
from lossdsl.language.physics import KINDS
from lossdsl.language.scope import read_scope
from lossdsl.language.source import Source
from lossdsl.language.specification import check_line_names
from lossdsl.network.tables import Network


def register(shell: Any) -> None:
    def lossdsl(line: str, cell: str) -> Any:
        """Reads the cell as a .loss file. Each model and network in it becomes a variable of that name.

        `%%lossdsl` shows the last of them. `%%lossdsl NETWORK` solves the last model on a network: a
        variable, a built-in name, a case or a path.
        """
        return _run(line.strip(), cell, shell.user_ns)

    shell.register_magic_function(lossdsl, magic_kind="cell", magic_name="lossdsl")


def _run(network: str, cell: str, variables: dict[str, Any]) -> Any:
    scope = read_scope(Source.of("<cell>", cell))
    check_line_names(scope)
    blocks = sorted(
        [*scope.written_here("network"), *scope.written_here("model")], key=lambda block: block.span.start
    )
    parents = {block.parent.name for block in blocks if isinstance(block, syntax.ModelBlock) and block.parent}
    defined: dict[str, Model | Network] = {}
    for block in blocks:
        try:
            if isinstance(block, syntax.NetworkBlock):
                defined[block.name] = network_from_block(block)
            else:
                defined[block.name] = Model._of(block, scope)
        except Error:
            # A model may leave settings to those that extend it.
            if isinstance(block, syntax.NetworkBlock) or block.name not in parents:
                raise
    models = [made for made in defined.values() if isinstance(made, Model)]
    if not defined or (network and not models):
        fix = "Write one between `model name` and `end`."
        if any(scope.written_here(kind) for kind in KINDS):
            fix += " A primitive is known only in its own cell."
        raise Error(f"there is no model in this cell\n{fix}")
    if "lossdsl" in defined:
        raise Error("the name `lossdsl` would hide the package\nRename the model or network.")
    variables.update(defined)
    if not network:
        return list(defined.values())[-1]
    chosen = variables.get(network)
    return models[-1].solve(chosen if isinstance(chosen, Network) else load_network(network.strip("\"'")))
