package groupcfg

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/problem"
)

// Limits on what is configured.
const (
	// MaxGroups is the most groups on one device.
	MaxGroups = 256
	// MaxText is the longest ID or name, in bytes.
	MaxText = 255
)

// Device is the whole configuration of one agent.
type Device struct {
	User Profile `cbor:"1,keyasint"`
	// Interfaces names the network interfaces to use. They need not exist yet.
	Interfaces []string       `cbor:"2,keyasint"`
	Groups     []Group        `cbor:"3,keyasint"`
	OffNetwork OffNetwork     `cbor:"4,keyasint"`
	Location   LocationSource `cbor:"5,keyasint"`
	AlertAreas []AlertArea    `cbor:"6,keyasint,omitempty"`
	// Server is nil for a device that works off network only.
	Server *Server `cbor:"7,keyasint,omitzero"`

	Gateway    Gateway    `cbor:"8,keyasint,omitzero"`
	Button     *Button    `cbor:"9,keyasint,omitzero"`
	LoneWorker LoneWorker `cbor:"10,keyasint,omitzero"`
	// Silent makes every alert that the user raises by hand a silent one.
	Silent bool   `cbor:"11,keyasint,omitzero"`
	Hooks  []Hook `cbor:"12,keyasint,omitempty"`
	// MetricsListen and ConsoleListen are a host and port each, or empty.
	MetricsListen string `cbor:"13,keyasint,omitzero"`
	ConsoleListen string `cbor:"14,keyasint,omitzero"`

	// Warnings holds what is allowed, but probably not meant.
	Warnings []Warning `cbor:"-"`
}

// OffNetwork holds the settings for direct communication.
type OffNetwork struct {
	Timing emergency.Timing `cbor:"1,keyasint"`
	// TFE1 is how long an alert stays live after it was last heard, and TFE2 the time between its repeats.
	TFE1 time.Duration `cbor:"2,keyasint"`
	TFE2 time.Duration `cbor:"3,keyasint"`
	// LinkLocal claims an RFC 3927 address on an interface that has no IPv4 address.
	LinkLocal bool `cbor:"4,keyasint,omitzero"`
	// Rejoin, if set, is how often groups are left and joined again, for switches that snoop without a querier.
	Rejoin time.Duration `cbor:"5,keyasint,omitzero"`
	// BothIPVersions uses a group whose address is mapped from its layer-2 ID in IPv4 and in IPv6.
	BothIPVersions bool `cbor:"6,keyasint,omitzero"`
}

// LocationSource says where the position comes from. With both set, Fixed serves until gpsd has a fix.
type LocationSource struct {
	Fixed *announce.Location `cbor:"1,keyasint,omitzero"`
	// GPSD is a host and port.
	GPSD string `cbor:"2,keyasint,omitzero"`
}

// Warning is a remark with a stable code.
type Warning struct {
	Code, Message string
}

func warningsOf(problems *problem.List) []Warning {
	var warnings []Warning
	for _, p := range problems.Warnings {
		warnings = append(warnings, Warning{p.Code, p.String()})
	}
	return warnings
}

// Group finds a group by its ID, an alias or its name. The error suggests what was meant.
func (d *Device) Group(reference string) (*Group, error) {
	return indexGroups(d.Groups).find(reference)
}

// SoleGroup returns the device's only group, preconfigured ones aside, or nil.
func (d *Device) SoleGroup() (sole *Group) {
	for i, g := range d.Groups {
		if g.Preconfigured && len(d.Groups) > 1 {
			continue
		}
		if sole != nil {
			return nil
		}
		sole = &d.Groups[i]
	}
	return sole
}
