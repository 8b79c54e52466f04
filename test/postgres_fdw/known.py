"""The statements that differ, by name, under the heading of their row in docs/wrapper.md."""

KNOWN = {
    "Rows without an order": "94f574",
    "Values of options": "0865c4",
    "Columns of another type": "654556 a6cb82 bfd35d",
    "Untrue constraints": "4512c1",
    "Unknown names in IMPORT": "fd5456",
    "Transactions that only read": "6ff1e2 35a477 2db35a 071aa5 071aa5 25037c 838ecd"
                                   " 6682b6 74d571 8de6fe 56af2c",
}
