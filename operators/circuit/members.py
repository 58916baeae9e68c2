"""Ordered sets that are small in memory. A circuit has several for each query, and nearly all have one member."""

from typing import TypeAlias, TypeVar

T = TypeVar("T")
Members: TypeAlias = tuple[T, ...] | dict[T, None]

_FEW = 8


def including(members: Members[T], member: T) -> Members[T]:
    if isinstance(members, dict):
        members[member] = None
        return members
    if member in members:
        return members
    return (*members, member) if len(members) < _FEW else dict.fromkeys((*members, member))


def excluding(members: Members[T], member: T) -> Members[T]:
    if isinstance(members, dict):
        members.pop(member, None)
        return members
    return tuple([other for other in members if other != member])
