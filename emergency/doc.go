// Package emergency is the off-network emergency alert machine of TS 24.379
// 12.2: the user's own alert with its repeats and rosters, and the alerts heard
// from others. Those are kept in a [Table] of records, as a gateway and a server
// keep theirs, and [Merge] and [Table.Hear] alone decide their state.
//
// It does no I/O and starts no goroutine. The caller feeds a [Machine] commands
// and messages, each with the time; after each it collects [Machine.Effects],
// and it calls [Machine.Advance] at [Machine.Deadline].
//
// The time passed in must never step and must count suspend. Given the same
// inputs and the same random source, a machine does the same things.
package emergency
