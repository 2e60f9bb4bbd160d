// Package field is the folder for the tools that a tester uses on a real network.
//
//   - doctor looks for what would keep an alert from arriving.
//   - probe listens, pings and runs an exercise.
//   - dissect reads datagrams and capture files.
//   - debrief reports the result of a drill.
//
// It may import every folder but lab.
package field
