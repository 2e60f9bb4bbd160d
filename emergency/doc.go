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
//
// # Terms
//
// A bare clause number, such as 12.2.3.1, is one of TS 24.379.
//
//   - The originator is the user in emergency, or their device. The own alert is that of the machine's user.
//   - The air is the group's multicast, as opposed to a server.
//   - A word is one copy of an alert or of its cancel, by whichever path it came.
//   - A beat is a number that the originator raises each time it says that the alert goes on.
//     A press is the beat at which the user pressed the button.
//   - A named alert has an ID of its own. An anonymous one has none, as in the standard's messages.
//   - An open alert is one that nobody has cancelled. It is active while it is heard, and lost after TFE1 of silence.
//   - The first release is the version of mcue that sent no records. Its devices and stored files are still understood.
package emergency
