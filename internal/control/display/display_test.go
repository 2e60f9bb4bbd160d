package display_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/control/display"
)

const (
	me, chief, ben = "sip:me@x", "sip:chief@x", "sip:ben@x"
	ops            = "sip:ops@x"
)

// wantText takes the parts that the output must have, and after a "!" those that it must not.
func wantText(t *testing.T, write func(*display.Printer), parts ...string) {
	t.Helper()
	var out strings.Builder
	write(display.New(&out))
	for _, part := range parts {
		text, unwanted := strings.CutPrefix(part, "!")
		if strings.Contains(out.String(), text) == unwanted {
			t.Errorf("want %q in:\n%s", part, out.String())
		}
	}
}

func TestTheStatusSaysWhoCancelled(t *testing.T) {
	s := api.Status{User: me, Alert: &api.OwnAlert{ID: "a1", Group: ops, State: api.Cancelling, CancelledBy: chief + "\x1b[2J\n"}}
	status := func(p *display.Printer) { p.Status(s) }
	wantText(t, status, "ALERT ENDED: "+chief, "cancelled your alert on "+ops, `run "mcue alert".`, "!not in emergency", "!\x1b")
	s.Alert.Silent = true
	wantText(t, status, `run "mcue alert --silent".`)
	s.Alert.CancelledBy = "SIP:me@X"
	wantText(t, status, "not in emergency", "Alert on "+ops+" cancelled", "!ALERT ENDED")
	s.Alert = nil
	wantText(t, status, "not in emergency")
}

func TestAnothersCancelIsNeverCalledTheUsers(t *testing.T) {
	events := []api.Event{
		{Type: api.EventCancelledByOther, User: chief, CancelledBy: chief, Group: ops},
		{Type: api.EventCancelling, User: me, CancelledBy: chief, Group: ops},
		{Type: api.EventCancelAcknowledged, User: ben}, {Type: api.EventServerCancelAccepted}, {Type: api.EventCancelRelayed, User: ben},
		{Type: api.EventCancelled, User: me, CancelledBy: chief, Group: ops},
	}
	journal := func(p *display.Printer) { p.Journal(events, api.Status{}) }
	wantText(t, journal, "ALERT ENDED: "+chief+" cancelled your alert", "mcue alert", "!you cancelled", "!your cancel")

	for _, own := range []api.Event{{Type: api.EventCancelling, User: me, CancelledBy: me}, {Type: api.EventCancelling, User: me}} {
		events = []api.Event{own}
		wantText(t, journal, "you cancelled")
	}
}

func TestTheCancelOfOneAlertIsNoAllClear(t *testing.T) {
	entry := func(id api.AlertID, state api.AlertState) api.Heard {
		return api.Heard{Member: api.Member{User: ben}, ID: id, Group: ops, State: state}
	}
	s := api.Status{Time: time.Now(), User: me, Heard: []api.Heard{entry("aaaaaa11", api.Lost), entry("bbbbbb22", api.Cancelled)}}
	cancel := api.Event{Type: api.EventHeardCancelled, ID: "bbbbbb22", User: ben, CancelledBy: chief, Group: ops}
	status := func(p *display.Printer) { p.Status(s) }
	live := func(p *display.Printer) { p.LiveEvent(cancel, s) }
	wantText(t, status, "[alert aaaaaa]", "[alert bbbbbb]", "another alert that is NOT cancelled", "!, by")
	wantText(t, live, "is cancelled, by "+chief, "another alert that is NOT cancelled")
	wantText(t, func(p *display.Printer) {
		p.Journal([]api.Event{{Type: api.EventHeard, ID: "aaaaaa11", User: ben}, cancel}, s)
	}, "[alert aaaaaa]", "[alert bbbbbb]")

	s.Heard = s.Heard[1:]
	wantText(t, status, "![alert", "!another alert")
	wantText(t, live, "!another alert")
	s.User, s.Heard[0].State = ben, api.Active
	wantText(t, status, "has one open on another", "!not in emergency")
}

func TestEventsOfAnAlertThatGoesOn(t *testing.T) {
	for want, event := range map[string]api.Event{
		"is heard again":       {Type: api.EventHeard, Again: true},
		"replaced by":          {Type: api.EventHeardReplaced},
		"GOES ON: you pressed": {Type: api.EventResumed, Message: "you pressed"},
		"after a restart":      {Type: api.EventResumed},
	} {
		wantText(t, func(p *display.Printer) { p.LiveEvent(event, api.Status{}) }, want, "!cancelled")
	}
}
