// Package lab is the folder for ways of trying mcue that never touch a real network.
//
//   - drill plays a scenario, which is a file, with real agents.
//   - nslan builds private LANs of network namespaces, and agentproc runs agents on them as processes.
//   - memlan is a LAN in memory, for where there are no namespaces.
//   - sim runs the cores in simulated time, and judge holds such runs against what each person really did.
//   - bench measures, and testenv holds the helpers that all tests share.
//
// It may import every other folder.
package lab
