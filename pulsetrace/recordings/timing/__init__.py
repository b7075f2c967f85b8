"""From a table's time column to a rate, and to samples on an even clock. docs/recordings.md lists the rules.

`tables.columns.to_channel` applies them in this order:

1. `_codes` rejects a column of labels, and `own_rows` leaves out the rows of other sensors.
2. `order` mends stamps that are empty, wild, stale, repeated or out of order.
3. The period comes from the most exact pattern that the stamps show: `spread_stamps`, `_lost_packets`,
   `clock.grid_period`, or else `clock.rough_period`.
4. `units` finds the unit, if the file states none.
5. `clock.regularise` places the samples: on the grid, by a rate that wanders (`_wandering`), or else by the
   packets that came on time (`packet_stamps`).
"""
