package emergency

import (
	"cmp"
	"time"

	"github.com/mcue/mcue/announce"
)

// Timers of TS 24.379 table B.3.4-1.
const (
	DefaultTFE1 = 30 * time.Second
	MaxTFE1     = 60 * time.Second
	DefaultTFE2 = 5 * time.Second
	MaxTFE2     = 10 * time.Second
)

// Limits of our own.
const (
	// MaxRoster is the most members that a roster holds.
	MaxRoster = 5000
	// MaxHeard is the most alerts of others that are tracked, those that are only remembered included.
	MaxHeard = 4096
)

// Timing chooses how hard a machine works against loss.
type Timing uint8

const (
	// Resilient adds an opening burst, repeated cancels, roll calls and inquiries to Standard.
	Resilient Timing = iota
	// Standard is TS 24.379 12.2 to the letter.
	Standard
)

func (t Timing) String() string {
	if t == Standard {
		return "standard"
	}
	return "resilient"
}

// Security says which messages a group's members send.
type Security uint8

const (
	// Open groups have no key, so nothing heard on them is verified.
	Open Security = iota
	// Sealed groups send only sealed frames. An unsealed alert is shown, but never replied to.
	Sealed
	// Mixed groups send sealed frames and plain MONP.
	Mixed
)

// Group is what the machine needs to know of a group.
type Group struct {
	ID       announce.GroupID `cbor:"1,keyasint"`
	Service  announce.Service `cbor:"2,keyasint"`
	Security Security         `cbor:"3,keyasint"`
	// ForbidAlert is the negation of the group's AllowedEmergencyAlert (12.2.3.1).
	ForbidAlert bool `cbor:"-"`
}

// Config describes the user and their groups. Zero values mean the defaults.
type Config struct {
	User         announce.UserID
	Organization string
	// ForbidAlert and ForbidCancel negate the profile's EmergencyAlert/Authorised and /Cancel.
	ForbidAlert, ForbidCancel bool

	Groups   []Group
	Regroups []Regroup
	// EmergencyGroup is the dedicated emergency group, if there is one.
	EmergencyGroup announce.GroupID
	// DefaultGroup counts as selected until the user selects another.
	DefaultGroup announce.GroupID

	// OnNetwork means that a server may tell of alerts too. Room is then kept for them.
	OnNetwork bool

	Timing Timing
	// TFE1 is how long a listener waits for a repeat, and TFE2 the time between repeats.
	TFE1, TFE2 time.Duration
}

func (c Config) withDefaults() Config {
	c.TFE1 = cmp.Or(max(c.TFE1, 0), DefaultTFE1)
	c.TFE2 = cmp.Or(max(c.TFE2, 0), DefaultTFE2)
	return c
}
