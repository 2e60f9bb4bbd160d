package debrief_test

import (
	"testing"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
)

func TestATimelineSaysWhoCancelled(t *testing.T) {
	for want, event := range map[string]api.Event{
		"cancels":                      {Type: api.EventCancelling, User: "sip:a@x", CancelledBy: "sip:a@x"},
		"":                             {Type: api.EventCancelling, User: "sip:a@x", CancelledBy: "sip:b@x"},
		"has its alert cancelled by b": {Type: api.EventCancelledByOther},
		"hears b again":                {Type: api.EventHeard, Again: true},
		"drops an earlier alert of b":  {Type: api.EventHeardReplaced},
	} {
		if got := debrief.Phrase(event, "b"); got != want {
			t.Errorf("%+v: %q; want %q", event, got, want)
		}
	}
}
