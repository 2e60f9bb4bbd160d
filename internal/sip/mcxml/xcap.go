package mcxml

import (
	"net/url"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/base/xmltree"
)

// Resources lists the documents to watch, by their paths under the XCAP root (RFC 5875).
type Resources struct{ Paths []string }

func (r *Resources) encode() []byte {
	const space xmltree.Space = "urn:ietf:params:xml:ns:resource-lists"
	list := space.New("list")
	for _, path := range r.Paths {
		list.Add(space.New("entry").With("uri", path))
	}
	return space.New("resource-lists", list).Compact(nil)
}

// Diff says that documents have changed, without saying how (RFC 5874).
type Diff struct {
	Root, ETag string
	Paths      []string
}

func (d *Diff) encode() []byte {
	const space xmltree.Space = "urn:ietf:params:xml:ns:xcap-diff"
	root := space.New("xcap-diff").With("xcap-root", d.Root)
	for _, path := range d.Paths {
		root.Add(space.New("document").With("sel", path).With("new-etag", d.ETag))
	}
	return root.Compact(nil)
}

// GroupPath is where a group document is, under the XCAP root (TS 24.481 7.2.10).
func GroupPath(group announce.GroupID) string {
	return "org.openmobilealliance.groups/global/byGroupID/" + url.PathEscape(string(group))
}

// ProfilePath is where a user's first profile is (TS 24.484 8.3).
func ProfilePath(user announce.UserID) string {
	return "org.3gpp.mcptt.user-profile/users/" + url.PathEscape(string(user)) + "/mcptt-user-profile-1.xml"
}
