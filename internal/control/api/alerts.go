package api

import (
	"slices"

	"github.com/mcue/mcue/announce"
)

// Open reports whether nobody has cancelled the alert. A lost alert is open.
func (h Heard) Open() bool { return h.State != Cancelled }

// Continues reports whether h is the alert that an earlier status showed as before. An anonymous alert may have gained its ID since.
func (h Heard) Continues(before Heard) bool {
	switch {
	case h.User.Canonical() != before.User.Canonical():
		return false
	case before.ID != "":
		return h.ID == before.ID
	default:
		return h.Group == before.Group && h.FirstHeardAt.Equal(before.FirstHeardAt)
	}
}

// HeardFrom returns the entries of one user, in the status's order.
func (s Status) HeardFrom(user announce.UserID) []Heard {
	key := user.Canonical()
	var entries []Heard
	for _, h := range s.Heard {
		if h.User.Canonical() == key {
			entries = append(entries, h)
		}
	}
	return entries
}

// HasOpenAlert reports whether any alert of a user is open, on any group and from any device of theirs.
func (s Status) HasOpenAlert(user announce.UserID) bool {
	if s.Emergency && user.Canonical() == s.User.Canonical() {
		return true
	}
	return slices.ContainsFunc(s.HeardFrom(user), Heard.Open)
}

// CancelledByOther reports whether someone else has cancelled the user's latest alert.
func (s Status) CancelledByOther() bool {
	return s.Alert != nil && s.Alert.State != Active && isOther(s.Alert.CancelledBy, s.User)
}

// CancelledByOther reports whether the alert was cancelled by someone other than its originator.
func (h Heard) CancelledByOther() bool { return isOther(h.CancelledBy, h.User) }

// CancelledByOther reports whether the event is about an alert that someone other than its originator has cancelled.
func (e Event) CancelledByOther() bool {
	return e.Type == EventCancelledByOther || isOther(e.CancelledBy, e.User)
}

func isOther(canceller, originator announce.UserID) bool {
	return canceller != "" && canceller.Canonical() != originator.Canonical()
}
