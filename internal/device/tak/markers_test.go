package tak

import (
	"fmt"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/control/api"
)

func TestAMarkerStaysUpWhileAnyAlertIsOpen(t *testing.T) {
	named := func(id api.AlertID, group string, state api.AlertState) api.Heard {
		alert := alertOf("a", group, state)
		alert.ID = id
		return alert
	}
	type step struct {
		heard []api.Heard
		// want is the ID and the state of what is sent in a round.
		want string
	}
	first, second := named("1", "open", api.Active), named("2", "open", api.Active)
	firstOver, hidden := named("1", "open", api.Cancelled), named("2", "secret", api.Active)
	for name, steps := range map[string][]step{
		"two devices": {
			{[]api.Heard{first, second}, "1 active"}, {[]api.Heard{firstOver, second}, "2 active"},
			{[]api.Heard{firstOver, named("2", "open", api.Lost)}, "2 lost"},
			{[]api.Heard{firstOver, named("2", "open", api.Cancelled)}, "1 cancelled"},
		},
		"one lost, one active": {{[]api.Heard{named("1", "open", api.Lost), second}, "2 active"}},
		"replaced":             {{[]api.Heard{first}, "1 active"}, {[]api.Heard{second}, "2 active"}},
		"the other may not be shown": {
			{[]api.Heard{first, hidden}, "1 active"}, {[]api.Heard{hidden, firstOver}, "1 active"}, {[]api.Heard{hidden}, "1 active"},
			{[]api.Heard{named("2", "secret", api.Cancelled)}, " cancelled"},
		},
		"never shown": {{[]api.Heard{hidden, firstOver}, ""}, {[]api.Heard{named("2", "secret", api.Cancelled)}, ""}},
		"dismissed":   {{[]api.Heard{named("1", "open", api.Lost)}, "1 lost"}, {nil, ""}},
	} {
		var b beacon
		now := noon
		for i, step := range steps {
			now = now.Add(repeatPeriod)
			var got []string
			for _, m := range b.due(now, chart{status: statusWith(step.heard...), before: b.sent}.markers()) {
				got = append(got, fmt.Sprintf("%s %s", m.ID, m.State))
			}
			if strings.Join(got, ", ") != step.want {
				t.Errorf("%s, step %d: %q; want %q", name, i, got, step.want)
			}
		}
	}
}

func TestTheOwnCancelLeavesTheUsersOtherDeviceUp(t *testing.T) {
	status := statusWith(alertOf("gate", "open", api.Lost))
	status.Alert = &api.OwnAlert{Group: "sip:open@x", State: api.Cancelling, CancelledAt: noon}
	if shown := (chart{status: status}).markers(); len(shown) != 1 || shown[0].State != api.Lost {
		t.Errorf("%+v", shown)
	}
}

func TestANewIDGoesAtOnce(t *testing.T) {
	var b beacon
	m := marker{Heard: alertOf("a", "open", api.Active)}
	b.due(noon, []marker{m})
	m.ID = "2"
	if len(b.due(noon, []marker{m})) != 1 {
		t.Error("it waits for the next round")
	}
}
