package agent

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/prose"
)

// How long a warning about traffic stays after the last datagram that caused it.
const (
	trafficMemory = time.Minute
	attackMemory  = 10 * time.Minute
	mcdataMemory  = time.Hour
)

func (c *Core) noteOutcome(outcome emergency.Outcome, group announce.GroupID, v *announce.View) {
	switch outcome {
	case emergency.Handled:
	case emergency.Unverified:
		c.counters.Unverified++
	case emergency.Stale:
		c.counters.Replayed++
	case emergency.FalseCancel:
		if key := (warningKey{code: "false-cancel"}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, "another device cancelled your alert, in the name of %s; it is still active", v.Sender)
		}
	case emergency.OwnIdentity:
		if key := (warningKey{code: "own-id-in-use"}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, "another device is raising an alert under your ID on %s; give each device its own user", group)
		}
	case emergency.HeardFull:
		c.overLimit("heard", "the limit of 4,096 tracked alerts is reached, so new ones are not listed; a device may be flooding the group")
	case emergency.RosterFull:
		c.overLimit("roster", "the roster has reached its limit of 5,000 members, so further ones are not listed")
	case emergency.ReplyWithheld:
		c.overLimit("replies", "acknowledgements are limited to 10 a second, so some are not sent; a device may be flooding the group")
	}
}

func (c *Core) noteRefusal(err error, group announce.GroupID) {
	if other, ok := errors.AsType[announce.OtherMessage](err); ok {
		c.counters.OtherMessages[other.Name()]++
		return
	}
	if alert, ok := errors.AsType[*announce.MCDataAlert](err); ok {
		c.counters.OtherMessages["MCDATA EMERGENCY ALERT"]++
		c.noteMCDataAlert(alert, group)
		return
	}
	switch {
	case errors.Is(err, prose.ErrOtherGroup):
		c.counters.OtherGroup++
	case errors.Is(err, prose.ErrReplayed):
		c.counters.Replayed++
	case errors.Is(err, announce.ErrUnknownKind):
		c.counters.OtherMessages["UNKNOWN COMPANION MESSAGE"]++
	case errors.Is(err, prose.ErrNoKey):
		c.counters.NoKey++
		if key := (warningKey{"wrong-key", string(group)}); !c.prolong(key, attackMemory) {
			c.warnFor(attackMemory, key, `sealed messages on %s do not open with this device's keys, and may be alerts; compare the keys that "mcue check" shows on both devices`, group)
		}
	default:
		c.counters.Malformed++
		if key := (warningKey{code: "malformed"}); !c.prolong(key, trafficMemory) {
			c.warnFor(trafficMemory, key, "datagrams on %s cannot be read; the first was a %v", group, err)
		}
	}
}

const mcdataWarning api.WarningCode = "mcdata-alert"

// noteMCDataAlert warns once for each sender, of a bounded number.
func (c *Core) noteMCDataAlert(alert *announce.MCDataAlert, group announce.GroupID) {
	const mostSenders = 32
	c.endExercises()
	key := warningKey{mcdataWarning, string(alert.Originator)}
	if c.prolong(key, mcdataMemory) {
		return
	}
	if c.warnings.count(mcdataWarning) >= mostSenders {
		key.subject, alert = "others", &announce.MCDataAlert{Originator: "further users"}
	}
	from := string(cmp.Or(alert.Originator, "an unknown user"))
	if alert.Organization != "" {
		from += " of " + alert.Organization
	}
	c.warnFor(mcdataMemory, key, "EMERGENCY: an MCData alert from %s on %s; it cannot be acknowledged or followed, so make contact by other means",
		from, cmp.Or(alert.Group, group))
}

// overLimit counts what a limit refused, and warns once.
func (c *Core) overLimit(limit, message string) {
	c.counters.OverLimit++
	if key := (warningKey{"over-limit", limit}); !c.prolong(key, trafficMemory) {
		c.warnFor(trafficMemory, key, "%s", message)
	}
}

// noteNearMiss warns of an alert for a group whose ID is all but this one's. Others that share the address are no fault.
func (c *Core) noteNearMiss(group announce.GroupID, v *announce.View) {
	const slip = 2
	key := warningKey{"similar-group", string(group)}
	if max(len(v.Group)-len(group), len(group)-len(v.Group)) > slip || c.prolong(key, attackMemory) {
		return
	}
	heard := announce.GroupID(v.Group)
	if c.members[heard.Canonical()].Group == nil && c.regroups[group.Canonical()].template == nil &&
		levenshtein.ComputeDistance(strings.ToLower(string(heard)), strings.ToLower(string(group))) <= slip {
		c.warnFor(attackMemory, key, "an ALERT from %s was ignored, since it is for %s and this device has %s; if they are meant to be one group, correct the ID", v.Originator, heard, group)
	}
}
