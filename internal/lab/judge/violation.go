package judge

import (
	"fmt"
	"time"
)

// Kind is a way to break a property. It begins with the number of that.
type Kind string

// The kinds.
const (
	// FalseCancel is an alert that shows as cancelled, or as replaced, though nobody cancelled it.
	FalseCancel Kind = "1-false-cancel"
	// WrongCanceller is a cancel that is shown in the name of someone who did not make it.
	WrongCanceller Kind = "1-wrong-canceller"
	// EmergencyEnded is a device that leaves its emergency though nobody cancelled its latest press.
	EmergencyEnded Kind = "1-emergency-ended"
	// UserNotTold is a device that takes another's cancel, or a new ID, without the event that says so.
	UserNotTold Kind = "1-user-not-told"
	// Vanished is an open alert that leaves the view.
	Vanished Kind = "1-vanished"

	// NotRaised is a press that leaves the device out of emergency, and NotCancelled a cancel that leaves it in.
	NotRaised    Kind = "2-not-raised"
	NotCancelled Kind = "2-not-cancelled"
	// NotShown is an alert that reached a device, and is not in view there.
	NotShown Kind = "2-not-shown"
	// Silent is an alert that came into view without a sound.
	Silent Kind = "2-silent"
	// SoundedTwice is a second alarm for one alert.
	SoundedTwice Kind = "2-sounded-twice"
	// CameBack is an alert that is open again where it was shown cancelled, though nobody pressed again.
	CameBack Kind = "2-came-back"
	// EarlierOpen is an alert that is open where the record of its device's next one has come.
	EarlierOpen Kind = "2-earlier-open"
	// Phantom is an alert that nobody raised, and WrongUser one that is shown in another's name.
	Phantom   Kind = "2-phantom"
	WrongUser Kind = "2-wrong-user"
	// WrongID is a raise under an ID that was used before, or a new ID that nothing called for.
	WrongID Kind = "2-wrong-id"

	// FalseConfirmation names a user none of whose devices had that alert, or its cancel.
	FalseConfirmation Kind = "3-false-confirmation"
	// FalseAnswer is an answer that was not given to that alert.
	FalseAnswer Kind = "3-false-answer"
	// ReplyLost is a confirmation or an answer that a device has shown for its alert, and shows no more.
	ReplyLost Kind = "3-reply-lost"
	// FalseReceipt is an answer that shows as delivered, though the user in emergency was not shown it.
	FalseReceipt Kind = "3-false-receipt"
	// FalseAcceptance is an alert that shows as accepted, though no server can have heard of it.
	FalseAcceptance Kind = "3-false-acceptance"

	// StaleActive is an alert that is active long after the last word from its originator.
	StaleActive Kind = "4-stale-active"

	// LiveNotActive is an alert whose originator is within reach, and which does not show as active.
	LiveNotActive Kind = "5-live-not-active"
	// OpenUnknown is a lost alert that the server or a gateway holds, and which a connected device does not show.
	OpenUnknown Kind = "5-open-unknown"
	// CancelUnknown is an alert that stays open on a device which could have been told of its cancel.
	CancelUnknown Kind = "5-cancel-unknown"
	// CancelNotTaken is an emergency that goes on though the server has told its device of another's cancel of the only press.
	CancelNotTaken Kind = "5-cancel-not-taken"

	// Panic and Runaway are a core that panics, and one that never comes to rest.
	Panic   Kind = "panic"
	Runaway Kind = "runaway"
)

// Violation is the first thing that went wrong in a run.
type Violation struct {
	Kind   Kind
	At     time.Duration
	Detail string
}

func (v *Violation) String() string { return fmt.Sprintf("%s at %v: %s", v.Kind, v.At, v.Detail) }

// fail ends the run at once, from however deep in a core's callback. [Judge.Play] recovers the violation.
func (r *run) fail(kind Kind, format string, args ...any) {
	panic(&Violation{kind, r.world.Now, fmt.Sprintf(format, args...)})
}
