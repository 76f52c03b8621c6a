"""What is done to a finished graph: find what varies by lane, drop masks, drop unused work."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from jaxsweep.compiler.graph import Block, Buffer, Call, Graph, Item, Loop
from jaxsweep.compiler.values import Value

_Node: TypeAlias = Item | Buffer
_Edges: TypeAlias = defaultdict[_Node, list[_Node]]


def optimise(graph: Graph, several_lanes: bool) -> None:
    """Run every pass, in place. With one lane nothing varies, so no mask is left."""
    functions = [(graph.root, list[Value](), list[Value]())]
    functions += [(each.body, each.parameters, each.results) for each in graph.routines.values()]
    for body, parameters, results in functions:
        if several_lanes:
            _mark_varying(body, parameters)
        replaced: dict[Value, Value] = {}
        _drop_masks(body, replaced)
        results[:] = [replaced.get(value, value) for value in results]
        _keep_only(body, _needed(body, results))


def walk(items: Iterable[Item]) -> Iterator[Item]:
    """The items, and those inside their loops."""
    for item in items:
        yield item
        if isinstance(item, Loop):
            yield from walk(item.body.items)


def _reached(seeds: Iterable[_Node], edges: _Edges) -> set[_Node]:
    found = set(seeds)
    waiting = list(found)
    while waiting:
        for node in edges.get(waiting.pop(), ()):
            if node not in found:
                found.add(node)
                waiting.append(node)
    return found


def _mark_varying(body: Block, parameters: Sequence[Value]) -> None:
    """A value varies if a cell's own inputs reach it. The rest, such as a clock, stay scalar."""
    users: _Edges = defaultdict(list)
    seeds: list[_Node] = [*parameters]
    for item in walk(body.items):
        if isinstance(item, Loop):
            for first, carried, following, result in _columns(item):
                users[first].append(carried)
                users[following].append(carried)
                users[carried].append(result)
        elif isinstance(item, Call):
            for arg in item.args:
                users[arg] += item.results
        else:
            for arg in item.args[::2] if item.op == "entering" else item.args:
                users[arg].append(item)
            if item.buffer is not None:
                source, target = (item, item.buffer) if item.op == "store" else (item.buffer, item)
                users[source].append(target)
                if item.buffer.space == "input":
                    seeds.append(item.buffer)
    for node in _reached(seeds, users):
        if isinstance(node, Value | Buffer):
            node.varying = True


def _columns(loop: Loop) -> Iterator[tuple[Value, Value, Value, Value]]:
    return zip(loop.first, loop.carried, loop.following, loop.results, strict=True)


def _drop_masks(block: Block, replaced: dict[Value, Value]) -> None:
    for item in block.items:
        if isinstance(item, Loop):
            item.first = [replaced.get(value, value) for value in item.first]
            _drop_masks(item.body, replaced)
            item.following = [replaced.get(value, value) for value in item.following]
            continue
        args = item.args = tuple([replaced.get(value, value) for value in item.args])
        if isinstance(item, Call):
            continue
        if item.op in ("guard", "entering"):
            if not (args[1].varying and args[-1].varying):
                replaced[item] = args[0]
            elif args[0].number:
                replaced[item] = args[1]
            item.op, item.args = "and", args[:2]
        elif item.op == "select" and args[0].number is not None:
            replaced[item] = args[1] if args[0].number else args[2]


def _needed(body: Block, results: Sequence[Value]) -> set[_Node]:
    needs: _Edges = defaultdict(list)
    seeds: list[_Node] = [*results]

    def visit(block: Block, around: list[_Node]) -> None:
        for item in block.items:
            if isinstance(item, Loop):
                needs[item] = [item.carried[0], *around]
                for first, carried, following, result in _columns(item):
                    needs[carried], needs[result] = [first, following, item], [carried]
                visit(item.body, [item])
                continue
            needs[item] = [*item.args]
            if isinstance(item, Call):
                needs.update((result, [item]) for result in item.results)
            elif item.buffer is not None and item.op == "load":
                needs[item].append(item.buffer)
            elif item.buffer is not None:
                needs[item] += around
                (seeds if item.buffer.space == "output" else needs[item.buffer]).append(item)

    visit(body, [])
    return _reached(seeds, needs)


def _keep_only(block: Block, needed: set[_Node]) -> None:
    block.items = [item for item in block.items if item in needed]
    for loop in block.items:
        if isinstance(loop, Loop):
            columns = [column for column in _columns(loop) if column[1] in needed]
            loop.first, loop.carried, loop.following, loop.results = map(
                list, zip(*columns, strict=True)
            )
            _keep_only(loop.body, needed)
