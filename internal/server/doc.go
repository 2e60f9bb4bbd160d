// Package server runs an MC system, and is the folder for all that only a server needs.
//
//   - server itself does the I/O: SIP with clients, XCAP, health, metrics and the store.
//   - mcsystem makes every decision, and does no I/O.
//   - partner carries requests between MC systems.
//
// It may import agent, fleet, sip, control and base.
package server
