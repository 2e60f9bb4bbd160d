package emergency_test

import (
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/emergency"
)

func TestAnUnnamedAlertSoundsOnlyIfAnUnnamedCancelHasComeSinceTheNamedOne(t *testing.T) {
	for _, cancelled := range []bool{false, true} {
		p := newProbe(t, emergency.Open)
		named := announce.Message{Type: announce.Alert, Group: groupID("ops"), Originator: userID("ana")}
		named.Record = announce.Record{Alert: 7, Press: 1, Beat: 1}
		p.Receive(p.now, named.Group, viewOf(t, named))
		p.wait(time.Second)
		unnamed := emergency.ServerAlert{Group: named.Group, User: named.Originator}
		if cancelled {
			p.HearServerCancel(p.now, unnamed, "")
		}
		p.Effects()

		p.HearServerAlert(p.now, unnamed)
		sounds := slices.ContainsFunc(p.Effects().Events, func(e emergency.Event) bool { return e.Kind == emergency.AlertHeard })
		if sounds != cancelled {
			t.Errorf("with a cancel between them %t, it sounds %t", cancelled, sounds)
		}
	}
}
