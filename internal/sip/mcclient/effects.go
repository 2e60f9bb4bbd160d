package mcclient

import (
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// RequestKind is the SIP form of a request.
type RequestKind uint8

const (
	// Message is a MESSAGE to the participating function.
	Message RequestKind = iota
	// Publish is a presence PUBLISH.
	Publish
	// Withdraw is a presence PUBLISH that expires at once, which is how an empty set is published.
	Withdraw
	// Fetch is a presence SUBSCRIBE that expires at once.
	Fetch
)

// Request is for the session to send, and to answer with [Client.Answered].
type Request struct {
	ID   uint64
	Kind RequestKind
	Body mcxml.Body
}

// Errand is a MESSAGE to send in the name of a user who had the device before.
// The caller calls Answered as it would give the client any other input.
type Errand struct {
	As       Account
	Body     mcxml.Body
	Answered func(now time.Time, verdict mcxml.Verdict)
}

// NoticeKind says what the agent should know.
type NoticeKind uint8

// The notices.
const (
	// AlertHeard is another user's alert. CancelHeard is the cancel of anyone's, this user's included.
	AlertHeard NoticeKind = iota + 1
	CancelHeard
	// OwnBeatHeld gives the beat of the user's own alert that the server holds.
	OwnBeatHeld
	// KeepsRecords means that the server keeps alert records, and so can be asked about a lost alert.
	KeepsRecords
	// AlertDecided and CancelDecided come when the server accepts or refuses; see [Client.Delivery].
	AlertDecided
	CancelDecided
	// AlertAcknowledged and CancelAcknowledged each name a member whose client has taken the message.
	AlertAcknowledged
	CancelAcknowledged
	GroupEmergencyBegan
	GroupEmergencyEnded
	// AreaEntered and AreaLeft are about an alert area that the server watches.
	AreaEntered
	AreaLeft
	Affiliated
	Deaffiliated
	// Asked and AskExpired are about another user's request to change affiliations; see [Client.Asks].
	Asked
	AskExpired
	// RegroupAccepted is about this user's request, and the next three about this client's own place in a regroup.
	RegroupAccepted
	Regrouped
	RegroupEnded
	RegroupUnusable
	// Relayed is an off-network message that has come through the server, in Extension.Relayed.
	Relayed
)

// Notice is one thing that happened. Its fields are those that its kind needs.
type Notice struct {
	Kind  NoticeKind
	Group announce.GroupID
	// User is whom it is about, and By who cancelled.
	User, By     announce.UserID
	Organization string
	Alias        groupcfg.FunctionalAlias
	Location     *announce.Location
	mcxml.Extension
}

// Effects is the work that a client asks of its caller.
type Effects struct {
	Requests []Request
	Errands  []Errand
	Notices  []Notice
	// Save asks for [Client.State] to be stored.
	Save bool
}

// Result is how one part of a command ended.
type Result uint8

// The results. The first two are the server's decisions.
const (
	Accepted Result = iota + 1
	Refused
	// Pending means that the change is still wanted, and will be asked for until the server decides.
	Pending
	// Delivered means that another user has been asked.
	Delivered
	// Failed means that the server did not decide, and will not be asked again.
	Failed
)

func (r Result) String() string {
	return [...]string{"", "accepted", "refused", "pending", "delivered", "failed"}[r]
}

// Outcome is a result, with what it is about and the server's reason.
type Outcome struct {
	Subject string
	Result  Result
	Reason  string
}

// Done ends a command. It is called once, perhaps from a later call on the client.
type Done func([]Outcome)

const notConnected = "the server is not connected"

func outcomeOf(subject string, matter mcxml.Matter, verdict mcxml.Verdict) Outcome {
	switch {
	case verdict.OK():
		return Outcome{subject, Accepted, ""}
	case verdict.Passing():
		return Outcome{subject, Failed, verdict.Explain(matter)}
	}
	return Outcome{subject, Refused, verdict.Explain(matter)}
}
