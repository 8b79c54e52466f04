"""Checks the rule of pg/error.h: which functions may ereport, and which may throw.

Usage: border.py FILE... -- COMPILER_FLAG...

It works out from the calls what each function can do, and compares that with what its folder and
its return type allow. It cannot see calls through pointers, calls that depend on a template's
arguments, or the exceptions of the standard library.
"""

from __future__ import annotations

import enum
import functools
import multiprocessing
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from clang.cindex import Cursor, CursorKind, Diagnostic, Index

EREPORTING_FOLDER = "/cache/planner/"

# Any function of the server's is taken to ereport, except these, which do so only if misused.
HARMLESS = re.compile(r"""
    # They read the backend's state.
    Get(Current\w+|\w*UserId\w*|DatabaseEncoding\w*|ActiveSnapshot|SystemIdentifier)
    | GetNumConfigOptions | GetTempNamespaceState | get_guc_variables | pg_get_client_encoding
    | ActiveSnapshotSet | IsInParallelMode | RecoveryInProgress | stack_is_too_deep
    | IsSubTransaction | SPI_inside_nonatomic_context | pg_get_timezone_name
    | TransactionIdIsCurrentTransactionId | (Check\w+Locked|LockHeld)ByMe
    # They compute, or read what they are given.
    | __\w+ | hash_bytes\w* | pg_prng_\w+ | pg_b64_\w+ | pg_strong_random | parse_(bool|int|real)
    | strlcpy | namestrcpy | pg_snprintf | pg_strerror | pg_mbcliplen | pg_ascii_tolower
    | scanner_isspace | double_to_shortest_decimal_buf | pg_encoding_to_char
    | is_encoding_supported_by_icu | TransactionIdPrecedes | IsCatalogRelation
    | expr(Type|Typmod|Collation) | strip_implicit_coercions | bms_(is_member|next_member|overlap)
    | (heap|slot)_(getattr|attisnull) | nocache_index_getattr | HeapTupleHeaderGetCmin
    | datumIsEqual | clamp_row_est | pg_is_ascii | database_is_invalid_form
    | dsm_segment_(address|handle) | get_fn_expr_(argtype|variadic) | tuplestore_ateof
    | get_tle_by_resno | pg_get_timezone_offset | pg_next_dst_boundary | per_MultiFuncCall
    # They set state, or give something back, as destructors must.
    | NewGUCNestLevel | AtEOXact_GUC | SetUserIdAndSecContext | SetClientEncoding
    | (Set|Reset)Latch | LWLock(Acquire|Release|ReleaseAll) | (Acquire|Release)ExternalFD
    | SetCurrentStatementStartTimestamp | pgstat_report_activity | ConditionVariable(Init|Broadcast)
    | shm_mq_detach | pfree | list_free | heap_freetuple | free_attstatsslot
    | MemoryContext(Reset|Delete|SetParent|RegisterResetCallback) | dsm_detach
    | (table|index|relation)_close | index_endscan | CatalogCloseIndexes | UnlockRelationOid
    | ExecDropSingleTupleTableSlot | ExecStoreVirtualTuple | UnregisterSnapshotFromOwner
    | UnregisterExprContextCallback | end_MultiFuncCall
    | dsm_unpin_segment | tuplesort_end | FreeExecutorState | s_lock | tas
""", re.VERBOSE)

# What only the border itself may use, and what to use instead.
RESERVED = {
    "uncaught_exceptions": "pg::abort_follows",
    "RegisterXactCallback": "pg::watch_transactions",
    "RegisterSubXactCallback": "pg::watch_subtransactions",
}
BORDER = ("pg/error.h", "pg/error.cpp", "pg/hook.h")

FUNCTIONS = {
    CursorKind.FUNCTION_DECL, CursorKind.FUNCTION_TEMPLATE, CursorKind.CXX_METHOD,
    CursorKind.CONSTRUCTOR, CursorKind.DESTRUCTOR, CursorKind.CONVERSION_FUNCTION,
}


class Exit(enum.Enum):
    EREPORT = "ereport"
    THROW = "throw"


@dataclass(frozen=True)
class Call:
    place: str
    name: str
    # The callee's identity, or how the call is known to fail.
    target: str | Exit
    # "call" or "entry", if the call is inside the argument of one of those.
    wrapper: str | None


@dataclass
class Function:
    name: str
    # None for a function that is private to its file, which may do either, but not both.
    allowed: Exit | None
    # How callers must expect it to fail, whatever its body does.
    promised: set[Exit]
    calls: list[Call] = field(default_factory=list)


def file_of(cursor: Cursor) -> str:
    return str(cursor.location.file.name).removeprefix("./") if cursor.location.file else "/"


def place_of(cursor: Cursor) -> str:
    return f"{file_of(cursor)}:{cursor.location.line}:{cursor.location.column}"


def identity_of(cursor: Cursor) -> str:
    """The same in every unit. A macro may declare several functions in one place."""
    return f"{place_of(cursor.canonical)} {cursor.spelling.partition('<')[0]}"


def is_ours(cursor: Cursor) -> bool:
    return not file_of(cursor).startswith("/")


def is_the_servers(cursor: Cursor) -> bool:
    return cursor.kind == CursorKind.FUNCTION_DECL and "/server/" in file_of(cursor)


def declared(cursor: Cursor) -> Function:
    first = cursor.canonical
    path = file_of(first)
    marker = re.match(r"(?:\w+::)*(Ereports|Throws)<", first.result_type.spelling)
    if marker:
        way = Exit.EREPORT if marker[1] == "Ereports" else Exit.THROW
        return Function(cursor.spelling, way, {way})
    usual = Exit.EREPORT if EREPORTING_FOLDER in path else Exit.THROW
    if first.kind == CursorKind.CXX_METHOD and first.is_virtual_method():
        return Function(cursor.spelling, usual, {usual})
    return Function(cursor.spelling, usual if path.startswith("include/") else None, set())


class Reader:
    """Gathers the functions of one unit, by their identities."""

    def __init__(self) -> None:
        self.functions: dict[str, Function] = {}

    def read(self, cursor: Cursor, inside: Function | None, wrapper: str | None = None) -> None:
        kind = cursor.kind
        if kind in FUNCTIONS or (kind == CursorKind.VAR_DECL and is_lambda(cursor)):
            if file_of(cursor).endswith(BORDER[:2]):
                return
            function = declared(cursor) if kind in FUNCTIONS else Function("a lambda", None, set())
            inside = self.functions.setdefault(identity_of(cursor), function)
            is_noexcept = kind in FUNCTIONS and cursor.type.spelling.endswith("noexcept")
            wrapper = "entry" if is_noexcept else None
        elif kind == CursorKind.CALL_EXPR and makes_a_callback(cursor):
            inside = self.functions.setdefault(place_of(cursor), Function("a lambda", None, set()))
            wrapper = None
        elif inside and kind == CursorKind.CXX_THROW_EXPR:
            inside.calls.append(Call(place_of(cursor), "throw", Exit.THROW, wrapper))
        elif inside and kind == CursorKind.CALL_EXPR:
            if name := wrapper_called_by(cursor):
                way = Exit.THROW if name == "call" else Exit.EREPORT
                inside.calls.append(Call(place_of(cursor), f"pg::{name}", way, wrapper))
                wrapper = name
            elif cursor.referenced:
                self.note_call(cursor, inside, wrapper)
        elif inside and kind == CursorKind.DECL_REF_EXPR and is_lambda(cursor):
            target = identity_of(cursor.referenced)
            inside.calls.append(Call(place_of(cursor), cursor.spelling, target, wrapper))
        for child in cursor.get_children():
            self.read(child, inside, wrapper)

    def note_call(self, call: Cursor, inside: Function, wrapper: str | None) -> None:
        callee = call.referenced
        target: str | Exit = identity_of(callee)
        if is_the_servers(callee):
            if HARMLESS.fullmatch(callee.spelling):
                return
            if not callee.get_definition():
                target = Exit.EREPORT
            elif target not in self.functions:
                self.read(callee.get_definition(), None)
        elif callee.spelling == "check_for_interrupts":
            target = Exit.THROW
        elif not is_ours(callee):
            return
        inside.calls.append(Call(place_of(call), callee.spelling, target, wrapper))


def wrapper_called_by(call: Cursor) -> str | None:
    callee = call.referenced
    if callee and callee.kind in FUNCTIONS:
        name = callee.spelling if file_of(callee).endswith(BORDER[0]) else None
    else:
        # In a template, the call has only a name.
        names = [part.spelling for head in list(call.get_children())[:1]
                 for part in head.get_children() if part.kind == CursorKind.OVERLOADED_DECL_REF]
        name = names[0] if names else None
    return name if name in ("call", "entry") else None


def makes_a_callback(call: Cursor) -> bool:
    """Whether it turns a lambda into a pointer, which is called from somewhere else."""
    callee = call.referenced
    return bool(callee and callee.kind == CursorKind.CONVERSION_FUNCTION
                and "(*)" in callee.spelling)


def is_lambda(cursor: Cursor) -> bool:
    type_name = cursor.type.get_canonical().spelling
    return bool(re.fullmatch(r"(const )?\(lambda at [^()]*\)", type_name))


def functions_in(flags: list[str], path: str) -> dict[str, Function]:
    unit = Index.create().parse(path, flags)
    for diagnostic in unit.diagnostics:
        if diagnostic.severity == Diagnostic.Fatal:
            raise RuntimeError(str(diagnostic))
    reader = Reader()
    for cursor in filter(is_ours, unit.cursor.get_children()):
        reader.read(cursor, None)
    return reader.functions


def faults_in_calls(functions: dict[str, Function]) -> Iterator[str]:
    exits = {place: set(function.promised) for place, function in functions.items()}

    def exits_of(call: Call) -> set[Exit]:
        return {call.target} if isinstance(call.target, Exit) else exits.get(call.target, set())

    changed = True
    while changed:
        changed = False
        for place, function in functions.items():
            found = {way for call in function.calls if not call.wrapper for way in exits_of(call)}
            # What is not allowed is reported where it arises, and not again in every caller.
            found &= {function.allowed} if function.allowed else set(Exit)
            changed |= not found <= exits[place]
            exits[place] |= found

    for place, function in functions.items():
        allowed = function.allowed or (Exit.THROW if Exit.THROW in exits[place] else Exit.EREPORT)
        for call in function.calls:
            here = Exit.THROW if call.wrapper == "entry" else allowed
            for way in exits_of(call) - {here} if call.wrapper != "call" else ():
                wrapper = "pg::call" if way == Exit.EREPORT else "pg::entry"
                yield (f"{call.place}: {call.name} may {way.value}, "
                       f"so in {function.name} it needs {wrapper}")


def faults_in_text() -> Iterator[str]:
    for file in [*Path("include").rglob("*.h"), *Path("src").rglob("*.cpp")]:
        if str(file).endswith(BORDER):
            continue
        for number, line in enumerate(file.read_text().splitlines(), 1):
            for word, instead in RESERVED.items():
                if word in line:
                    yield f"{file}:{number}: use {instead}, not {word}"
            if re.search(r"//.*(than|may) ereport", line, re.IGNORECASE):
                yield f"{file}:{number}: the return type says this, not a comment"


def functions_in_all(paths: list[str], flags: list[str]) -> dict[str, Function]:
    functions: dict[str, Function] = {}
    with multiprocessing.Pool() as pool:
        for unit in pool.imap(functools.partial(functions_in, flags), paths):
            functions.update({place: function for place, function in unit.items()
                              if function.calls or place not in functions})
    return functions


def main(arguments: list[str]) -> int:
    split = arguments.index("--")
    functions = functions_in_all(arguments[:split], arguments[split + 1:])
    faults = sorted({*faults_in_calls(functions), *faults_in_text()})
    for fault in faults:
        print(fault)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
