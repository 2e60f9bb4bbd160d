package emergency

import (
	"errors"

	"github.com/mcue/mcue/announce"
)

// Reasons why a command is refused.
var (
	ErrUnknownGroup    = errors.New("no such group")
	ErrNoGroup         = errors.New("no emergency group is set and none is selected")
	ErrAlertForbidden  = errors.New("this user may not raise alerts")
	ErrGroupForbids    = errors.New("the group does not allow alerts")
	ErrCancelForbidden = errors.New("this user may not cancel alerts")
	ErrNotHeard        = errors.New("no open alert has been heard from that user")
	ErrCannotReply     = errors.New("the alert is unsealed, and nothing unsealed may be sent on its group")
	ErrStillActive     = errors.New("the alert is still being heard")
)

// Select makes a group the selected one.
func (m *Machine) Select(id announce.GroupID) error {
	g := m.group(id)
	if g == nil {
		return ErrUnknownGroup
	}
	if g.ForbidAlert {
		return ErrGroupForbids
	}
	m.selected = g.ID
	m.effects.SaveOwn = true
	return nil
}

// Target returns the group that an alert goes to when none is named: the
// dedicated emergency group, else the selected one, else the only one
// (TS 23.280 10.10.2.2.1). It is empty if there is no such group.
func (m *Machine) Target() announce.GroupID {
	for _, id := range []announce.GroupID{m.config.EmergencyGroup, m.selected, m.config.DefaultGroup} {
		// A selection that can no longer be alerted must not stand in the way of one that can.
		if g := m.group(id); g != nil && (!g.ForbidAlert || id == m.config.EmergencyGroup) {
			return g.ID
		}
	}
	if len(m.config.Groups) == 1 {
		return m.config.Groups[0].ID
	}
	return ""
}

// MayRaise returns the error that [Machine.Raise] would.
func (m *Machine) MayRaise(group announce.GroupID) error {
	_, err := m.authorise(group)
	return err
}

// authorise applies the checks of 12.2.3.1, and returns the group to alert. An empty ID means [Machine.Target].
func (m *Machine) authorise(id announce.GroupID) (*group, error) {
	if m.config.ForbidAlert {
		return nil, ErrAlertForbidden
	}
	if id == "" {
		id = m.Target()
	}
	if id == "" {
		return nil, ErrNoGroup
	}
	g := m.group(id)
	switch {
	case g == nil:
		return nil, ErrUnknownGroup
	case g.ForbidAlert:
		return nil, ErrGroupForbids
	}
	return g, nil
}
