package mcxml

import (
	"regexp"
	"strings"
)

// Cause is a reason that our server gives with warning 100, "function not allowed due to" (TS 24.379 4.4.2).
type Cause uint8

// A comment names the details that a cause takes.
const (
	CauseUnauthorised Cause = iota
	CauseOutsideArea
	CauseNoAlert
	CauseRaisedAgain
	CauseOtherDevice
	CauseNoRelayRight
	CauseVerifiedAlert
	CauseHeldByClient
	CauseAlertLimit
	CauseLimit // what is limited, with its number
	CauseClosedToPartner
	CauseNotItsUser
	CauseNotItsGroup
	CauseNoPartner
	CausePartnerDown // the system
	CauseTooManyToList
	CauseNoTemplate     // the group
	CauseMayNotRegroup  // the system that asks, and the users' own
	CauseUnknownUser    // the user
	CausePreconfigured  // the group
	CauseNoService      // the group and the service
	CauseGroupClosed    // the group and the system
	CauseRequiredAbsent // the member
	CauseTooFewMembers  // how many there are, and how many are needed
	CauseNoCommonService
	causeCount
)

// phrase is one refusal as it goes on the wire, and as a person is told of it.
// Each %v in wire is a detail, which words repeats as {1} or {2}. The words may also name the parts of a [Matter].
type phrase struct{ wire, words string }

// phrase never changes its wire text, by which a client of any release knows the cause.
func (c Cause) phrase() phrase {
	return [causeCount]phrase{
		CauseUnauthorised:    {"user authorisation", "you are not allowed to {act}"},
		CauseOutsideArea:     {"the user being outside the group's area", "you are outside the area of {group}"},
		CauseNoAlert:         {"that user having no alert open on the group", "{user} has no open alert on {group}"},
		CauseRaisedAgain:     {"the alert having been raised again", "{user} has called for help again since the alert that you saw"},
		CauseOtherDevice:     {"the alert of another of the user's devices", "another of your devices still has the alert raised"},
		CauseNoRelayRight:    {`the user lacking the right "relay"`, `this gateway's user lacks the right "relay"`},
		CauseVerifiedAlert:   {"the user having an alert that is verified", "an unsealed alert cannot change that of {user}"},
		CauseHeldByClient:    {"the alert being held by the user's own client, or verified", "no unsealed cancel can end that alert"},
		CauseAlertLimit:      {"the limit on alerts", "the server holds as many alerts as it can"},
		CauseLimit:           {"the limit of %v", "the server has reached its limit of {1}"},
		CauseClosedToPartner: {"the group not being open to that partner system", "{group} is not open to users of your system"},
		CauseNotItsUser:      {"a partner speaking for a user who is not its own", "the partner system does not count that user as ours"},
		CauseNotItsGroup:     {"the group not being that partner's", "the partner system does not count {group} as ours"},
		CauseNoPartner:       {"the system not being a partner", "the two systems are not partners"},
		CausePartnerDown:     {"the partner system %v being unreachable", "the partner system {1} cannot be reached"},
		CauseTooManyToList:   {"the regroups being too many to list in one message", "there are too many regroups to list"},
		CauseNoTemplate:      {"%v not being an enabled preconfigured group", "{1} is not an enabled preconfigured group"},
		CauseMayNotRegroup:   {"%v not being authorised to regroup the users of %v", "{2} does not let {1} regroup its users"},
		CauseUnknownUser:     {"an unknown user: %v", "the server does not know {1}"},
		CausePreconfigured:   {"%v being a preconfigured group", "{1} is a preconfigured group, and cannot be regrouped"},
		CauseNoService:       {"%v not having the service %v", "{1} does not have the service {2}"},
		CauseGroupClosed:     {"%v not being open to the partner system %v", "{1} is not open to the partner system {2}"},
		CauseRequiredAbsent:  {"too few affiliated members: the required %v is not", "{1} is required, and is not affiliated"},
		CauseTooFewMembers:   {"too few affiliated members: %v, and it needs %v", "it needs {2} affiliated members, and has {1}"},
		CauseNoCommonService: {"the groups having no service in common", "the groups have no service in common"},
	}[c]
}

const notAllowed = "function not allowed due to "

// Forbidden returns the refusal for a cause, with as many details as that takes.
func Forbidden(cause Cause, details ...string) Verdict {
	parts := strings.Split(cause.phrase().wire, "%v")
	for i, detail := range details {
		parts[i] += detail
	}
	return Verdict{Status: 403, Warning: WarnNotAllowed, Text: notAllowed + strings.Join(parts, "")}
}

// causeIn returns the words for the reason in a text of warning 100, and the reason's details.
func causeIn(reason string) (words string, details []string, known bool) {
	for cause := range causeCount {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(cause.phrase().wire), "%v", "(.+)")
		if match := regexp.MustCompile("^" + pattern + "$").FindStringSubmatch(reason); match != nil {
			return cause.phrase().words, match[1:], true
		}
	}
	return "", nil, false
}
