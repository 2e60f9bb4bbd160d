package mcclient

import (
	"slices"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// This file keeps the alerts that a server may hold open, until it has answered their cancels.

const (
	// maxOwed bounds the alerts of one user, and maxFormer the users who had the device before.
	maxOwed, maxFormer = 64, 8
	// retryAsFormer spaces the attempts in a former user's name, each of which has a session to open.
	// The longer pause applies while the present user has no server either, since there is then most likely no coverage.
	retryAsFormer, retryAsFormerOffline = 2 * time.Second, 30 * time.Second
)

// Debt is the alerts of one user that a server may hold open, and so is owed a cancel for.
// It is stored, and its keys never change.
type Debt struct {
	// Account is kept so that the cancels can still be sent once the device has passed to another user.
	Account Account `cbor:"1,keyasint"`
	// Alerts is in order, oldest first. An open one has yet to be cancelled by the user.
	// An ID is zero if the first release stored the alert, since that kept no IDs.
	Alerts []emergency.Record `cbor:"2,keyasint"`

	// These pace the cancels of a former user. The present user's are paced by alertSync.
	busy    bool
	retryAt time.Time
}

// add notes an alert that the server may come to hold. The user's earlier alerts have
// ended by then, so add marks them as cancelled even if their cancels never came here.
func (d *Debt) add(now time.Time, alert emergency.Record) {
	d.Alerts = slices.DeleteFunc(slices.Clone(d.Alerts), func(r emergency.Record) bool {
		return r.ID == alert.ID && r.Group == alert.Group
	})
	for i, r := range d.Alerts {
		if r.Open() && r.ID != alert.ID {
			earlier := &d.Alerts[i]
			earlier.Press = announce.EveryPress
			earlier.CancelledBy = r.User
			earlier.Cancelled = now
		}
	}
	if len(d.Alerts) >= maxOwed { // The second oldest goes, since the oldest is the likeliest to have reached the server.
		d.Alerts = slices.Delete(d.Alerts, 1, 2)
	}
	d.Alerts = append(d.Alerts, alert)
}

// cancel marks an alert as cancelled on each group that it was sent on, and reports whether the debt holds it.
func (d *Debt) cancel(cancel emergency.Record) (found bool) {
	for i, r := range d.Alerts {
		if r.ID == cancel.ID {
			cancel.Group = r.Group
			d.Alerts[i] = cancel
			found = true
		}
	}
	return found
}

// next returns the cancel to send. A server that keeps no records holds one alert for each group,
// so it is sent only the latest cancel there, and none while an alert is open.
func (d *Debt) next(keepsRecords bool) (emergency.Record, bool) {
	for i, r := range d.Alerts {
		hasLater := slices.ContainsFunc(d.Alerts[i+1:], func(later emergency.Record) bool { return sameID(later.Group, r.Group) })
		if !r.Open() && (keepsRecords || !hasLater) {
			return r, true
		}
	}
	return emergency.Record{}, false
}

// settle drops the cancels that are no longer owed, once the server has decided on an alert or a cancel that was sent.
func (d *Debt) settle(sent emergency.Record, keepsRecords bool) {
	d.Alerts = slices.DeleteFunc(slices.Clone(d.Alerts), func(r emergency.Record) bool {
		if r.Open() || !sameID(r.Group, sent.Group) {
			return false
		}
		// A cancel settles its own alert. At a server that holds one alert for each group, it settles all on the group.
		if r.ID == sent.ID || !keepsRecords {
			return !sent.Open()
		}
		// A server that keeps records has also ended the earlier alerts that the record lists.
		return sent.Earlier.Holds(r.ID)
	})
}

// cancelInfo returns the mcptt-info part that cancels an alert in its own user's name.
func cancelInfo(now time.Time, client mcxml.ClientID, cancel emergency.Record) *mcxml.Info {
	record := cancel.Wire(now)
	if !sameID(cancel.CancelledBy, cancel.User) {
		record.CancelledBy = cancel.CancelledBy
	}
	info := &mcxml.Info{RequestURI: string(cancel.Group), Alert: mcxml.False, ClientID: client}
	info.Records = mcxml.Naming(record)
	return info
}

// keepsRecords reports whether a verdict shows that the server keeps alert records.
func keepsRecords(verdict mcxml.Verdict) bool {
	return verdict.Info != nil && verdict.Info.Abilities.Records
}

// SetAccount says in whose name the session is. The cancels that another user still owes go on in that user's name.
func (c *Client) SetAccount(account Account) {
	a := &c.alert
	userChanged := a.debt.Account.User != "" && !sameID(a.debt.Account.User, account.User)
	if userChanged {
		if len(a.debt.Alerts) > 0 {
			c.former = append(c.former, &Debt{Account: a.debt.Account, Alerts: a.debt.Alerts})
		}
		a.tellEnd(Outcome{SubjectEmergency, Failed, notConnected})
		*a = alertSync{raises: a.raises + 1} // The higher count disowns any request that is still under way.
	}
	if i := slices.IndexFunc(c.former, func(d *Debt) bool { return sameID(d.Account.User, account.User) }); i >= 0 {
		a.debt.Alerts = c.former[i].Alerts
		c.former = slices.Delete(c.former, i, i+1)
	}
	c.former = c.former[max(len(c.former)-maxFormer, 0):]
	a.debt.Account = account
	c.effects.Save = true
}

// syncFormer sends the cancels of those who had the device before, each by a session of their own.
func (c *Client) syncFormer() {
	for _, d := range c.former {
		d.Alerts = slices.DeleteFunc(slices.Clone(d.Alerts), func(r emergency.Record) bool {
			return !r.Open() && c.now.Sub(r.Cancelled) > emergency.RememberFor
		})
		d.retryAt = unlessDue(d.retryAt, c.now)
		if cancel, owed := d.next(false); owed && !d.busy && d.retryAt.IsZero() {
			c.sendAsFormer(d, cancel)
		}
	}
	c.former = slices.DeleteFunc(c.former, func(d *Debt) bool { return len(d.Alerts) == 0 })
}

func (c *Client) sendAsFormer(d *Debt, cancel emergency.Record) {
	account := d.Account
	account.Deputy = true
	d.busy = true
	c.effects.Errands = append(c.effects.Errands, Errand{
		As:   account,
		Body: mcxml.Body{Info: cancelInfo(c.now, account.Client, cancel)},
		Answered: func(now time.Time, verdict mcxml.Verdict) {
			d.busy = false
			if verdict.Passing() {
				d.retryAt = now.Add(retryAsFormerOffline)
				if c.online {
					d.retryAt = now.Add(retryAsFormer)
				}
				return
			}
			d.settle(cancel, keepsRecords(verdict))
			c.effects.Save = true
		},
	})
}

func (c *Client) formerDeadline() (next time.Time) {
	for _, d := range c.former {
		next = deadline.Earliest(next, d.retryAt)
	}
	return next
}

// debts returns what to store, the present user's last.
func (c *Client) debts() (debts []Debt) {
	for _, d := range append(slices.Clone(c.former), &c.alert.debt) {
		if len(d.Alerts) > 0 {
			debts = append(debts, Debt{Account: d.Account, Alerts: slices.Clone(d.Alerts)})
		}
	}
	return debts
}

// Owes reports whether a server may hold an alert that it has not been told the end of.
func (s State) Owes() bool { return len(s.Debts) > 0 }

// MapTimes is like [emergency.OwnAlert.MapTimes].
func (s State) MapTimes(convert func(time.Time) time.Time) State {
	s.Debts = slices.Clone(s.Debts)
	for i, d := range s.Debts {
		s.Debts[i].Alerts = slices.Clone(d.Alerts)
		for j, r := range d.Alerts {
			s.Debts[i].Alerts[j] = emergency.Standing{Record: r}.MapTimes(convert).Record
		}
	}
	return s
}

// Upgrade reads what the first release stored, which names only groups. latest is the user's latest alert, or nil.
func (s State) Upgrade(user announce.UserID, latest *emergency.OwnAlert) State {
	if len(s.Debts) > 0 || len(s.MayHold) == 0 {
		return s
	}
	var debt Debt
	for _, group := range s.MayHold {
		r := emergency.Record{User: user, Group: group, CancelledBy: user}
		if latest != nil {
			r.Cancelled = latest.Raised
		}
		if latest != nil && sameID(latest.Group.ID, group) {
			r = emergency.Record{User: user, Group: group, ID: latest.Stamp.Alert}
		}
		debt.Alerts = append(debt.Alerts, r)
	}
	debt.Account.User = user
	s.Debts = []Debt{debt}
	return s
}
