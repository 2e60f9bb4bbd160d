package uri_test

import (
	"testing"

	"github.com/mcue/mcue/internal/base/uri"
)

func TestUserPart(t *testing.T) {
	for id, want := range map[string]string{
		"sip:engine1@fire.example":       "engine1",
		"sips:Engine1@fire.example:5061": "Engine1",
		"tel:+15550100":                  "+15550100",
		"engine1":                        "",
	} {
		if got := uri.UserPart(id); got != want {
			t.Errorf("UserPart(%q) = %q; want %q", id, got, want)
		}
	}
}
