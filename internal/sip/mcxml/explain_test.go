package mcxml

import (
	"strings"
	"testing"
)

func TestARefusalIsSaidInTheUsersWords(t *testing.T) {
	matter := Matter{Act: "cancel the alert of {user}", User: "sip:medic1@fire.example", Group: "sip:ops@fire.example"}
	regrouped := Refusal(403, WarnRegrouped).About("sip:a@x")
	for want, verdict := range map[string]Verdict{
		"medic1 has no open alert on ops (403, warning 100)":                   Forbidden(CauseNoAlert),
		"you are not allowed to cancel the alert of medic1 (403, warning 100)": Forbidden(CauseUnauthorised),
		"ops is disabled (403, warning 115)":                                   Refusal(403, WarnGroupDisabled),
		"ops is part of a regroup: sip:a@x, says police (403, warning 148)":    regrouped.SaidBy("police"),
		"police does not let fire regroup its users (403, warning 100)":        Forbidden(CauseMayNotRegroup, "fire", "police"),
		"the server does not know {user} (403, warning 100)":                   Forbidden(CauseUnknownUser, "{user}"),

		// Another maker's server has texts of its own.
		"that is not allowed, due to local policy (403, warning 100)": {Status: 403, Warning: 100, Text: notAllowed + "local policy"},
		"ops is disabled; it says: off (403, warning 115)":            {Status: 403, Warning: 115, Text: "off"},
		"the server did not take the request; it says: Odd (499)":     {Status: 499, Text: "Odd"},
		"the server is busy or out of service (503)":                  {Status: 503, Text: "Service Unavailable"},
		"no coverage": {Text: "no coverage"},
	} {
		if got := verdict.Explain(matter); got != want {
			t.Errorf("%v reads\n%q; want\n%q", verdict, got, want)
		}
	}
}

func TestEveryCauseHasItsOwnWords(t *testing.T) {
	for cause := range causeCount {
		details := []string{"first", "second"}[:strings.Count(cause.phrase().wire, "%v")]
		sent, received := Forbidden(cause, details...), Verdict{Status: 403}
		received.ReadWarning(sent.WarningHeader("host"))

		words, found, _ := sent.wordsFor(sent.Text)
		if words == "" || words != cause.phrase().words || len(found) != len(details) {
			t.Errorf("%v reads %q, with %q", sent, words, found)
		}
		said := received.Explain(Matter{})
		if strings.ContainsAny(said, "{}") || strings.Contains(said, "due to") {
			t.Errorf("%v reads %q", sent, said)
		}
	}
}

func TestARelayedRefusalDoesNotBlameTheGatewayAlone(t *testing.T) {
	said := Refusal(403, WarnNotAffiliated).Explain(Matter{User: "sip:medic1@x", Group: "sip:ops@x", Relayed: true})
	if !strings.HasPrefix(said, "medic1 or this gateway is not a member of ops") {
		t.Errorf("it reads %q", said)
	}
}
