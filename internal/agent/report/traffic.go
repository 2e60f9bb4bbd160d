package report

import (
	"cmp"
	"errors"
	"maps"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// These say how long a warning about traffic stays after the last datagram that caused it.
const (
	floodMemory  = time.Minute
	mcdataMemory = time.Hour
)

const mcdataWarning api.WarningCode = "mcdata-alert"

// Traffic counts datagrams, and warns of those that could not be used. A flood causes one warning, and allocates nothing more.
type Traffic struct {
	warnings *Warnings
	counters api.Counters
}

// NewTraffic starts the counts at zero.
func NewTraffic(warnings *Warnings) *Traffic {
	return &Traffic{warnings: warnings, counters: api.Counters{OtherMessages: make(map[string]uint64)}}
}

// Counters returns a copy of the counts.
func (t *Traffic) Counters() api.Counters {
	counters := t.counters
	counters.OtherMessages = maps.Clone(counters.OtherMessages)
	return counters
}

// Sent counts a datagram that has left on one interface.
func (t *Traffic) Sent() { t.counters.Sent++ }

// Received counts a datagram, whatever becomes of it.
func (t *Traffic) Received() { t.counters.Received++ }

// Relayed counts a datagram that was passed on to another interface.
func (t *Traffic) Relayed() { t.counters.Relayed++ }

// OverLimit counts something that a limit has refused, and warns once for each limit.
func (t *Traffic) OverLimit(limit, message string) {
	t.counters.OverLimit++
	if key := (Key{"over-limit", limit}); !t.warnings.prolong(floodMemory, key) {
		t.warnings.RaiseFor(floodMemory, key, "%s", message)
	}
}

// Outcome takes what the machine made of a message. sender is needed only for a cancel that was heard on the air.
func (t *Traffic) Outcome(outcome emergency.Outcome, group announce.GroupID, sender []byte) {
	switch outcome {
	case emergency.Handled:
	case emergency.Unverified:
		t.counters.Unverified++
	case emergency.Stale:
		t.counters.Replayed++
	case emergency.FalseCancel:
		if key := (Key{Code: falseCancelWarning}); !t.warnings.prolong(Lingering, key) {
			t.warnings.RaiseFor(Lingering, key, "another device cancelled your alert, in the name of %s; it is still active", sender)
		}
	case emergency.OwnIdentity:
		if key := (Key{Code: "own-id-in-use"}); !t.warnings.prolong(Lingering, key) {
			t.warnings.RaiseFor(Lingering, key,
				"another device is raising an alert under your ID on %s; give each device its own user", group)
		}
	case emergency.HeardFull:
		t.OverLimit("heard", "the limit of 4,096 tracked alerts is reached, so new ones are not listed; a device may be flooding the group")
	case emergency.RosterFull:
		t.OverLimit("roster", "the roster has reached its limit of 5,000 members, so further ones are not listed")
	case emergency.ReplyWithheld:
		t.OverLimit("replies", "acknowledgements are limited to 10 a second, so some are not sent; a device may be flooding the group")
	}
}

const falseCancelWarning api.WarningCode = "false-cancel"

// ForgetFalseCancel is for when the alert that another device tried to cancel has ended, or has been replaced.
func (t *Traffic) ForgetFalseCancel() { t.warnings.Clear(Key{Code: falseCancelWarning}) }

// Refused takes the reason why a datagram on a group's address is no message for the machine.
func (t *Traffic) Refused(reason error, group announce.GroupID) {
	if other, ok := errors.AsType[announce.OtherMessage](reason); ok {
		t.counters.OtherMessages[other.Name()]++
		return
	}
	if alert, ok := errors.AsType[*announce.MCDataAlert](reason); ok {
		t.counters.OtherMessages["MCDATA EMERGENCY ALERT"]++
		t.warnOfMCDataAlert(alert, group)
		return
	}
	switch {
	case errors.Is(reason, prose.ErrOtherGroup):
		t.counters.OtherGroup++
	case errors.Is(reason, prose.ErrReplayed):
		t.counters.Replayed++
	case errors.Is(reason, announce.ErrUnknownKind):
		t.counters.OtherMessages["UNKNOWN COMPANION MESSAGE"]++
	case errors.Is(reason, prose.ErrNoKey):
		t.counters.NoKey++
		if key := (Key{"wrong-key", string(group)}); !t.warnings.prolong(Lingering, key) {
			t.warnings.RaiseFor(Lingering, key, "sealed messages on %s do not open with this device's keys, and may be alerts; "+
				`compare the keys that "mcue check" shows on both devices`, group)
		}
	default:
		t.counters.Malformed++
		if key := (Key{Code: "malformed"}); !t.warnings.prolong(floodMemory, key) {
			t.warnings.RaiseFor(floodMemory, key, "datagrams on %s cannot be read; the first was a %v", group, reason)
		}
	}
}

// warnOfMCDataAlert warns once for each sender. Past a limit, all further senders share one warning.
func (t *Traffic) warnOfMCDataAlert(alert *announce.MCDataAlert, group announce.GroupID) {
	const mostSenders = 32
	key := Key{mcdataWarning, string(alert.Originator)}
	if t.warnings.prolong(mcdataMemory, key) {
		return
	}
	if t.warnings.count(mcdataWarning) >= mostSenders {
		key.Subject = "others"
		alert = &announce.MCDataAlert{Originator: "further users"}
	}
	from := string(cmp.Or(alert.Originator, "an unknown user"))
	if alert.Organization != "" {
		from += " of " + alert.Organization
	}
	t.warnings.RaiseFor(mcdataMemory, key,
		"EMERGENCY: an MCData alert from %s on %s; it cannot be acknowledged or followed, so make contact by other means",
		from, cmp.Or(alert.Group, group))
}

// HasMCDataAlert reports whether one has been heard lately. Nothing tells the agent when such an alert ends.
func (t *Traffic) HasMCDataAlert() bool { return t.warnings.count(mcdataWarning) > 0 }

// OtherGroupsAlert takes an ALERT that came to a group's address under another group's ID. It warns if the two IDs differ
// only by a slip of the pen. Groups may share an address on purpose, and deliberate reports whether these two are known to.
func (t *Traffic) OtherGroupsAlert(group announce.GroupID, v *announce.View, deliberate func(heard announce.GroupID) bool) {
	const slip = 2
	key := Key{"similar-group", string(group)}
	lengthsDifferBy := max(len(v.Group)-len(group), len(group)-len(v.Group))
	if lengthsDifferBy > slip || t.warnings.prolong(Lingering, key) {
		return
	}
	heard := announce.GroupID(v.Group)
	if deliberate(heard) || levenshtein.ComputeDistance(strings.ToLower(string(heard)), strings.ToLower(string(group))) > slip {
		return
	}
	t.warnings.RaiseFor(Lingering, key,
		"an ALERT from %s was ignored, since it is for %s and this device has %s; if they are meant to be one group, correct the ID",
		v.Originator, heard, group)
}
