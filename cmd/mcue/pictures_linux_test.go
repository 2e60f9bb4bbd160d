//go:build pictures

package main

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/nslan/lantest"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// TestPictures stages the README's picture, and others to judge the design by:
//
//	go test -tags pictures ./cmd/mcue -run Pictures -screenshots FOLDER
func TestPictures(t *testing.T) {
	const group = "groups: [{id: 'sip:ops@x', name: ops, l2_group_id: 00A1B2, members: [" +
		"{id: 'sip:engine1@x', name: Engine 1}, {id: 'sip:medic2@x', name: Medic 2}, " +
		"{id: 'sip:ladder3@x', name: Ladder 3}, {id: 'sip:rescue4@x', name: Rescue 4}]}]\n" +
		"off_network: {tfe1: 3s, tfe2: 1s}\n"
	b := newBed(t)
	var units []*unit
	for i, name := range []string{"engine1", "medic2", "ladder3"} {
		u := b.prepare(lantest.NewHost(t), name, group+[]string{at(48.1173, 11.5167), at(48.1189, 11.5194), at(48.1166, 11.5148)}[i])
		u.rewrite("@x", "@fire.example", "Test", "County Fire")
		b.plug(u.Host)
		units = append(units, u.start())
	}
	page := openBrowser(units[0])
	page.open(units[0].consoleAddresses()[0])
	page.await("Hold to alert ops")
	page.picture("idle", 390, 844)
	page.tap("#sound")
	units[1].raise()
	page.await("ALERT: Medic 2")
	page.picture("heard", 390, 844)

	units[0].raise()
	_, err := units[2].Respond(t.Context(), api.RespondRequest{User: "engine1", Note: "north stairs"})
	testenv.Must(t, err)
	page.await("is coming")
	page.picture("desktop", 1100, 760)
	page.tap("#night")
	units[2].raise()
	page.await("ALERT: Ladder 3")
	units[2].Kill()
	page.await("LOST: Ladder 3")
	page.picture("night", 390, 1700)
	page.tap("#cancel")
	page.picture("dialog", 390, 844)
	page.tap("#ask-no")
	units[0].Kill()
	page.await("LOST THE AGENT")
	page.picture("lost", 390, 844)

	report := filepath.Join(*screenshots, "report.html")
	drill := exec.CommandContext(t.Context(), "mcue", "drill",
		"--loss", "0.3", "--timing", "standard", "--devices", "8", "--report", report)
	_ = drill.Run() // It is meant to fail.
	page.open("file://" + report)
	page.picture("report", 900, 1900)
}
