package mcsystem

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// AlertV1 is an alert as version 1 of the store holds it: one for each user and group.
type AlertV1 struct {
	Key struct {
		Group announce.GroupID `cbor:"1,keyasint"`
	} `cbor:"1,keyasint"`
	Active       bool                           `cbor:"2,keyasint"`
	User         announce.UserID                `cbor:"3,keyasint"`
	Organization string                         `cbor:"4,keyasint"`
	Alias        string                         `cbor:"5,keyasint"`
	Position     *announce.Location             `cbor:"6,keyasint"`
	Sender       ClientKey                      `cbor:"7,keyasint"`
	By           announce.UserID                `cbor:"8,keyasint"`
	Told         map[ClientKey]bool             `cbor:"9,keyasint"`
	Raisers      []mcxml.ClientID               `cbor:"10,keyasint"`
	Names        map[ClientKey]announce.GroupID `cbor:"11,keyasint"`
	Label        mcxml.AlertID                  `cbor:"12,keyasint"`
	From         groupcfg.SystemName            `cbor:"13,keyasint"`
	Partners     map[groupcfg.SystemName]Route  `cbor:"14,keyasint"`
	Relays       map[ClientKey]time.Time        `cbor:"15,keyasint"`
	AirID        announce.AlertID               `cbor:"16,keyasint"`
	Unverified   bool                           `cbor:"17,keyasint"`
	Lost         bool                           `cbor:"18,keyasint"`
	Leased       bool                           `cbor:"19,keyasint"`
	Unsealed     bool                           `cbor:"20,keyasint"`
}

// Upgrade returns the alerts of version 1 in today's form. They have no beat until their devices send one.
func Upgrade(now time.Time, fleet *groupcfg.Fleet, old []*AlertV1) (alerts []*Alert) {
	s := New(now, fleet, Records{})
	for i, v1 := range old {
		s.ensureGroup(v1.Key.Group)
		g := s.groups[v1.Key.Group]
		posting := &Posting{On: g.ID, Told: v1.Told, Names: v1.Names, From: v1.From, Label: v1.Label, Partners: v1.Partners}
		alert := &Alert{
			Key:      AlertKey(i + 1),
			Stored:   v1.standing(now, g.ID, cmp.Or(v1.AirID, s.drawID()), s.isSealed(g)),
			Postings: []*Posting{posting},
			Sender:   v1.Sender,
			Raisers:  make(map[mcxml.ClientID]announce.AlertID),
			Relays:   make(map[ClientKey]bool),
			Vouched:  v1.vouched(),
		}
		for _, id := range v1.Raisers {
			alert.Raisers[id] = v1.AirID
		}
		for key := range v1.Relays {
			alert.Relays[key] = true
		}
		alerts = append(alerts, alert)
	}
	return alerts
}

// vouched returns [Alert.Vouched], which version 1 did not store.
func (v1 *AlertV1) vouched() bool {
	raisedHere := len(v1.Raisers) > 0
	raisedAtPartner := v1.From != "" && !v1.Leased
	cancelTrusted := !v1.Active && !v1.Unsealed && !v1.Unverified
	return raisedHere || raisedAtPartner || cancelTrusted
}

func (v1 *AlertV1) standing(now time.Time, group announce.GroupID, id announce.AlertID, sealed bool) emergency.Standing {
	vouched := v1.vouched()
	verified := sealed && !v1.Unverified && !v1.Unsealed
	s := emergency.Standing{
		Record:     emergency.Record{User: v1.User, Group: group, ID: id, Verified: verified, Location: v1.Position},
		Details:    emergency.Details{Organization: v1.Organization, Alias: v1.Alias},
		State:      emergency.HeardActive,
		FirstHeard: now,
		LastHeard:  now,
		Trusted:    vouched,
	}
	s.Naming = emergency.NamingOf(&s.Record, vouched)
	s.Heard = now
	switch {
	case !v1.Active:
		s.State = emergency.HeardCancelled
		s.CancelledBy = cmp.Or(v1.By, v1.User)
		s.Cancelled = now
		s.Ended = now
	case v1.Lost:
		s.State = emergency.HeardLost
		s.Ended = now
	case vouched || v1.From != "" || len(v1.Relays) == 0:
		s.Held = emergency.HeldByName
	default: // Only gateways hold the alert, so it lasts as long as the longest of their leases.
		s.Until = slices.MaxFunc(slices.Collect(maps.Values(v1.Relays)), time.Time.Compare)
	}
	return s
}
