// Package storage is what an agent keeps across restarts: the form of its state, where that is kept, and when it is written.
package storage

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/agent/timers"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/prose"
)

// Stored is in two files, so that a flood of others' alerts never slows the saving of the user's own.
type Stored struct {
	Own   OwnState
	Heard HeardState
}

// OwnState is the file alert.cbor. Its keys never change.
type OwnState struct {
	Machine   emergency.Own `cbor:"1,keyasint"`
	AlertLink *prose.Group  `cbor:"2,keyasint"`
	// Position is the last one measured or given, never the configured one.
	Position    *announce.Location `cbor:"3,keyasint"`
	InsideAreas []string           `cbor:"4,keyasint"`
	OnNetwork   *mcclient.State    `cbor:"5,keyasint,omitzero"`
	Timers      timers.State       `cbor:"6,keyasint,omitzero"`
	// Silent is how the latest alert was raised.
	Silent bool `cbor:"7,keyasint,omitzero"`
	// Saved is when it was written, if a timer was running.
	Saved time.Time `cbor:"8,keyasint,omitzero"`
	// User is who had the device.
	User announce.UserID `cbor:"9,keyasint,omitzero"`
	// Refused means that no server will take what the user owes: there is none, or it refuses them.
	Refused bool `cbor:"10,keyasint,omitzero"`
}

// ClientState returns OnNetwork, which must not be nil, in today's form.
// The first release did not store whose it was, so without an alert it is taken for the configured user's.
func (s OwnState) ClientState(configured announce.UserID) mcclient.State {
	if alert := s.Machine.Alert; alert != nil {
		configured = alert.User
	}
	return s.OnNetwork.Upgrade(configured, s.Machine.Alert)
}

// HeardState is the file heard.cbor. Its keys never change.
type HeardState struct {
	Alerts    []emergency.HeardAlert `cbor:"1,keyasint"`
	Marks     []prose.Mark           `cbor:"2,keyasint"`
	Documents *settings.Documents    `cbor:"3,keyasint,omitzero"`
	// Remembered holds the alerts that are out of view. They are apart, so that the first release would not show them.
	Remembered []emergency.HeardAlert `cbor:"4,keyasint,omitempty"`
	// Relayed is what a gateway owes the server.
	Relayed []emergency.Standing `cbor:"5,keyasint,omitempty"`
}

// A file rests after each write for a time that grows with its size, so that a flood cannot wear the flash out.
const (
	restPerAlert = 2 * time.Millisecond
	// A confirmation or a replay counter is about a tenth of an alert's size.
	smallPerAlert = 10
)

// Rest returns how long the file should rest after this state is written.
func (s OwnState) Rest() time.Duration {
	alert := s.Machine.Alert
	if alert == nil {
		return 0
	}
	return restPerAlert / smallPerAlert * time.Duration(len(alert.Acks)+len(alert.CancelAcks)+len(alert.Answers))
}

// Rest is like [OwnState.Rest].
func (s HeardState) Rest() time.Duration {
	alerts := len(s.Alerts) + len(s.Remembered) + len(s.Relayed)
	return restPerAlert * time.Duration(alerts+len(s.Marks)/smallPerAlert)
}
