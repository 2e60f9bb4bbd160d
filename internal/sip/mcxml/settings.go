package mcxml

import (
	"github.com/mcue/mcue/internal/base/xmltree"
)

// Settings is a client's service settings (TS 24.379 7.2.2). We take no calls, so they never vary.
type Settings struct{ Client ClientID }

func (s *Settings) encode() []byte {
	const poc, mcs xmltree.Space = "urn:oma:params:xml:ns:poc:poc-settings", "urn:3gpp:mcsSettings:1.0"
	return poc.New("poc-settings", poc.New("entity",
		poc.New("am-settings", poc.Text("answer-mode", "manual")),
		mcs.New("selected-user-profile-index", mcs.Text("user-profile-index", "1")),
		mcs.Bool("multiplex-support", false),
	).With("id", string(s.Client))).Compact(map[xmltree.Space]string{mcs: "mcs"})
}
