// Package agent is one user's state and loop. Its folder holds the parts that it is made of.
//
// [Core] is an agent without goroutines or I/O. [Agent] runs a core on one goroutine, and does on others whatever can block.
// The simulator drives cores directly, so it runs the same code as the daemon.
//
// A core owns the emergency machine, and joins these parts. Each is a package, so that nothing else can touch its data.
// Each uses only the parts above it in this list, and none can reach the core.
//
//   - timeline is the time.
//   - report holds the events, the warnings and the counts of traffic.
//   - settings holds the configuration in force, with the server's documents and the regroups.
//   - position knows where the device is, and timers runs the countdown and the check-in.
//   - links turns messages into datagrams and back, and multicast keeps its sockets open.
//   - onnetwork faces the server.
//   - gateway relays between the air and the server, as package relay decides.
//   - fieldtest answers pings and takes part in exercises, with the machine in package exercise.
//   - groupcall follows which groups are in an in-progress emergency.
//   - storage is what outlasts a restart.
//
// A press goes from control.go through alert.go and core.go to links/links.go.
// A datagram goes from the loop in agent.go to core.go, which has links/links.go decode it and report/events.go tell of it.
//
// The folder may import fleet, sip, control and base.
package agent
