package emergency

import "github.com/mcue/mcue/announce"

// Effects is the work that a machine asks of its caller.
type Effects struct {
	// Send holds messages for their groups, in order. Report each that leaves to [Machine.Transmitted].
	// A message without a stamp replies to an unverified alert, and cannot be sealed.
	Send []announce.Message
	// ForServer holds the answers and inquiries that a server should have too.
	ForServer []announce.Message
	// Events holds what the user should be told.
	Events []Event
	// SaveOwn and SaveHeard say that [Machine.Own] and [Machine.Stored] have changed enough to store.
	SaveOwn, SaveHeard bool
}

// EventKind says what happened.
type EventKind uint8

// Events about the user's own alert, then about those of others.
const (
	Raised EventKind = iota + 1
	Resumed
	Acknowledged
	Answered
	CancelStarted
	CancelAcknowledged
	CancelFinished
	// Relayed and CancelRelayed mean that a gateway has had it accepted by a server.
	Relayed
	CancelRelayed

	AlertHeard
	AlertVerified
	AlertMoved
	AlertCancelled
	AlertLost
	AnswerDelivered
	// AlertReplaced means that an alert has left the view, because the device that raised it has raised another.
	AlertReplaced

	// CancelledByOther is about the user's own alert again. It comes before CancelStarted.
	CancelledByOther
)

// AboutOther reports whether the event is about another user's alert.
func (k EventKind) AboutOther() bool { return AlertHeard <= k && k <= AlertReplaced }

// String returns the event's stable name.
func (k EventKind) String() string {
	names := [...]string{
		Raised:             "raised",
		Resumed:            "resumed",
		Acknowledged:       "acknowledged",
		Answered:           "responded",
		CancelStarted:      "cancelling",
		CancelAcknowledged: "cancel-acknowledged",
		CancelFinished:     "cancelled",
		Relayed:            "relayed",
		CancelRelayed:      "cancel-relayed",
		AlertHeard:         "heard",
		AlertVerified:      "heard-verified",
		AlertMoved:         "heard-moved",
		AlertCancelled:     "heard-cancelled",
		AlertLost:          "heard-lost",
		AnswerDelivered:    "response-delivered",
		AlertReplaced:      "heard-replaced",
		CancelledByOther:   "cancelled-by-other",
	}
	if k == 0 || int(k) >= len(names) {
		return "unknown"
	}
	return names[k]
}

// Event is one thing that happened.
type Event struct {
	Kind  EventKind
	Group announce.GroupID
	// User is who acted: the member who acknowledged, answered or cancelled the own alert, else the user in emergency.
	User         announce.UserID
	Organization string
	Location     *announce.Location
	Note         string
	Verified     bool

	// Alert is zero for an anonymous alert. CancelledBy is set once the alert is cancelled.
	Alert       announce.AlertID
	CancelledBy announce.UserID
	// Again, with AlertHeard, means that the alert was lost and is no new emergency.
	// With Resumed it means that the alert goes on under a new ID, despite a cancel by CancelledBy.
	Again bool
}

// Outcome says what became of a received message. Under a flood it is returned
// for every datagram, so the caller should count outcomes rather than log them.
type Outcome uint8

const (
	// Handled covers every message that needs no remark, whether or not it changed anything.
	Handled Outcome = iota
	// Unverified means that the message was unsealed, and so could not touch a verified alert.
	Unverified
	// Stale means that the message is about an alert that has ended, or that the originator has sent something later.
	Stale
	// FalseCancel means that a cancel of this user's live alert was heard, and not taken. The alert goes on.
	FalseCancel
	// OwnIdentity means that another device announces an alert under this user's ID.
	OwnIdentity
	// HeardFull means that a new alert was not listed, because of [MaxHeard].
	HeardFull
	// RosterFull means that a member was not listed, because of [MaxRoster].
	RosterFull
	// ReplyWithheld means that the message was handled, but replies are over their rate limit.
	ReplyWithheld
)
