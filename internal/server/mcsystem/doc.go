// Package mcsystem is the pure core of an MC service server: the participating and controlling
// functions of TS 24.379, with the group and location management that they need.
// It does no I/O; the caller authenticates clients, carries the bodies, and stores what changes.
//
// A client's MESSAGE enters at [System.Handle], and a partner's request at [System.HandlePartner].
// After each call the caller takes [System.Effects] and carries them out.
//
// An alert or a cancel goes through three steps. It is checked and turned into an [emergency.Word]:
// in alert.go and the cancel files if it is from a client, in relay.go from a gateway, and in
// partner_alerts.go from a partner. An [emergency.Table] then decides what the word changes (alerts.go).
// Last, news.go has each change told to clients (notify.go) and to partners (spread.go).
//
// These terms recur:
//
//   - A partner is another MC system. A guest is a partner's user who is affiliated to a group of ours.
//   - A group's home is the system that decides on it. A regroup's owner is the system that made it.
//   - A posting is an alert on one group.
//   - A record is our extension that names an alert by its ID, press and beat. A standard client keeps
//     none, and nor does a client or partner of the first release.
package mcsystem
