// Package device is the folder for an agent on real hardware, and for what follows it.
//
//   - daemon gives an agent its files, its network and its socket.
//   - hosting runs a further agent for each user of a gateway.
//   - hooks and tak pass events on to programs and to maps.
//
// It may import server, agent, fleet, sip, control and base.
package device
