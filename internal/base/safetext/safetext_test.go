package safetext_test

import (
	"encoding/json"
	"testing"

	"github.com/mcue/mcue/internal/base/safetext"
)

const hostile = "a\x1b[2J\n\u009b\x7f\u202e\U000e0001 Zoë 救急"

func TestLine(t *testing.T) {
	const want = `a\x1b[2J\n\u009b\x7f\u202e\U000e0001 Zoë 救急` + "\ufffd"
	if got := safetext.Line(hostile + "\x9b"); got != want {
		t.Errorf("%s; want %s", got, want)
	}
}

func TestJSON(t *testing.T) {
	const want = `"a\u001b[2J\n\u009b\u007f\u202e\udb40\udc01 Zoë 救急"` + "\n"
	data, err := safetext.JSON(hostile)
	if err != nil || string(data) != want {
		t.Fatalf("%s, %v; want %s", data, err, want)
	}
	var back string
	if err := json.Unmarshal(data, &back); err != nil || back != hostile {
		t.Errorf("it reads back as %q, %v", back, err)
	}
}
