// Package sip is the folder for talking to an MC service server.
//
//   - sipflow carries transactions over one connection.
//   - mcxml reads and writes the bodies.
//   - mcclient is the client of TS 24.379.
//
// It may import control and base.
package sip
