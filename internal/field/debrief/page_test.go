package debrief_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/html"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// failedDrill has every part that a page can show, with the same words in each of its texts.
func failedDrill(words string) debrief.Result {
	moments := []debrief.Moment{{At: 250, Type: api.EventType(words), What: words}}
	return debrief.Result{
		Scenario: words, About: words, Network: words, Timing: words, TFE1: words, TFE2: words,
		Began: time.Unix(1e9, 0).UTC(), Duration: 1000, Devices: 3, Loss: 0.3,
		Alerts: []debrief.Alert{{By: words, Group: words, Cancelled: new(900.0)}, {By: words, Group: words, Raised: 20}},
		Listeners: []debrief.Listener{
			{Alert: 1, Name: words, Joined: new(40.0), Heard: new(1.5)},
			{Alert: 2, Name: words, Heard: new(2.5), Acknowledged: new(12.0)},
		},
		Checks:    []debrief.Check{{Claim: words, Held: true}, {Claim: words, FailedOn: []string{words}}},
		Steps:     moments,
		Timelines: []debrief.Timeline{{Device: words, Moments: moments}},
	}.Conclude()
}

// parsePage returns the names of a page's elements and attributes, and its text, as a browser would find them.
func parsePage(t *testing.T, r debrief.Result) (markup, text string) {
	page, err := debrief.Format("r.html")(r)
	testenv.Must(t, err)
	document, err := html.Parse(bytes.NewReader(page))
	testenv.Must(t, err)
	for node := range document.Descendants() {
		if node.Type == html.TextNode {
			text += node.Data
			continue
		}
		markup += " <" + node.Data
		for _, attribute := range node.Attr {
			markup += " " + attribute.Key
		}
	}
	return markup, text
}

func TestTextFromPeersStaysText(t *testing.T) {
	const plain, hostile = "WORDS", `"'></title></style></svg><script>alert(1)</script><!-- &amp; {{.}}`
	abandoned := func(words string) debrief.Result { return debrief.Result{Abandoned: words} }
	for _, result := range []func(string) debrief.Result{failedDrill, abandoned} {
		wantMarkup, plainText := parsePage(t, result(plain))
		markup, text := parsePage(t, result(hostile+"\u202e\x1b\n"))
		if markup != wantMarkup {
			t.Errorf("the text has changed the markup:\n%s\n%s", wantMarkup, markup)
		}
		if want := strings.ReplaceAll(plainText, plain, hostile+`\u202e\x1b\n`); text != want {
			t.Errorf("got %q\nwant %q", text, want)
		}
	}
}

func TestAPageSaysWhatHappened(t *testing.T) {
	for _, c := range []struct {
		result debrief.Result
		want   []string
	}{
		{failedDrill("x"), []string{
			"FAILED: of 2 listeners", "x alert of x on at 0.040 s", "NOT CONFIRMED", "DID NOT HOLD", "x; this failed on x",
			"Heard: 2 of 2, median 1.5 ms, last 2.5 ms", "The alert of x on x, at 0.020 s", "0.250 s: x", "30%", "color-scheme",
		}},
		{debrief.Result{Network: debrief.Live}, []string{"There were no listeners.", "the devices share no clock"}},
		{debrief.Result{Alerts: []debrief.Alert{{}}, Listeners: []debrief.Listener{{Alert: 1}}}, []string{"Nobody."}},
	} {
		_, text := parsePage(t, c.result)
		for _, want := range c.want {
			if !strings.Contains(text, want) {
				t.Errorf("%q is not in %q", want, text)
			}
		}
	}
}
