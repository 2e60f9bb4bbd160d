package debrief_test

import (
	"bytes"
	"encoding/csv"
	"slices"
	"testing"

	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/testenv"
)

func TestCSVIsSafeInASpreadsheet(t *testing.T) {
	names := map[string]string{
		"unit2": "unit2", "=1+1": "'=1+1", "\u0020\u0020@SUM(1)": "'  @SUM(1)", "+1": "'+1", "-1": "'-1",
		"a;=cmd()": "a;'=cmd()", "\t=1": `\t=1`, "a\n=1": `a\n=1`, `a,"b"`: `a,"b"`,
	}
	result := debrief.Result{Scenario: "=drill", Alerts: []debrief.Alert{{By: "@by", Group: "-group"}}}
	for name := range names {
		result.Listeners = append(result.Listeners, debrief.Listener{Alert: 1, Name: name, Heard: new(1.5)})
	}
	data, err := debrief.Format("R.CSV")(result.Conclude())
	testenv.Must(t, err)
	lines, err := csv.NewReader(bytes.NewReader(data)).ReadAll()
	testenv.Must(t, err)
	for i, l := range result.Listeners {
		want := []string{"'=drill", "1", "'@by", "'-group", names[l.Name], "yes", "1.500", "", "", ""}
		if !slices.Equal(lines[i+1], want) {
			t.Errorf("got %q; want %q", lines[i+1], want)
		}
	}
}
