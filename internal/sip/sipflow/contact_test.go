package sipflow_test

import (
	"testing"

	"github.com/mcue/mcue/internal/sip/sipflow"
)

func TestContactExpires(t *testing.T) {
	for contact, want := range map[string]string{
		`<sip:a@h>;expires=60`:                           "60",
		`<sip:a@h>; Expires = 0;+sip.instance="<urn:x>"`: "0",
		`sip:a@h;expires=5;+sip.instance="<urn:x>"`:      "5",
		`<sip:a@h;expires=9>`:                            "",
		`<sip:a@h;expires=9>;expires=7`:                  "7",
	} {
		if got := sipflow.ContactExpires(contact); got != want {
			t.Errorf("%s gives %q; want %q", contact, got, want)
		}
	}
}
