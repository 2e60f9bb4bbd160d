// Package relay holds a gateway's decisions. It does no I/O.
//
// A [Forwarder] decides which datagrams cross between the gateway's interfaces.
//
// A [Bridge] carries alerts between the air, which is the groups' multicast, and a server:
//
//   - An alert that is heard on the air goes up to the server (uplink.go), and the replies of the server's members
//     come back to its originator (originator.go).
//   - An alert that the server holds comes down, and is announced on the air in its user's name (downlink.go).
//     The replies of those who hear it go up (listeners.go).
//
// Package emergency explains the terms that are used here, such as word, beat, press and anonymous alert.
package relay
