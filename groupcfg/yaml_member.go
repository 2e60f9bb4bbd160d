package groupcfg

import (
	"math"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/strictyaml"
)

func identityKeys() []string { return []string{"id", "priority", "participant_type", "kms"} }

// member reads an ID, or a mapping with more.
func (l *loader) member(n strictyaml.Node) Member {
	if n.IsText() {
		return Member{Identity: Identity{ID: uri[announce.UserID](l, n)}}
	}
	m := n.Map(append(identityKeys(), "name", "mcvideo", "mcdata", "required")...)
	member := Member{Identity: l.identity(m), Name: l.text(m.Get("name")), Required: m.Get("required").Bool(false)}
	other := func(n strictyaml.Node) *Identity { return new(l.identity(n.Map(identityKeys()...))) }
	overlay(&member.MCVideo, m.Get("mcvideo"), other)
	overlay(&member.MCData, m.Get("mcdata"), other)
	return member
}

func (l *loader) identity(m strictyaml.Map) Identity {
	return Identity{
		ID:              uri[announce.UserID](l, m.Get("id").Require("give the member's MC service ID")),
		KMS:             l.text(m.Get("kms")),
		Priority:        uint8(m.Get("priority").Int(0, math.MaxUint8, 0)),
		ParticipantType: l.text(m.Get("participant_type")),
	}
}

// audience reads "members", "nobody", or a list of IDs.
func (l *loader) audience(n strictyaml.Node) Audience {
	if n.IsText() && !strings.Contains(n.Text(), ":") {
		return Audience{Members: n.Choice("nobody", "members") == 1}
	}
	return Audience{Users: uris[announce.UserID](l, n)}
}

func service(n strictyaml.Node) Service { return Service(n.Choice(serviceNames()...)) }
