package mcxml

import (
	"cmp"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const (
	nsPIDF        xmltree.Space = "urn:ietf:params:xml:ns:pidf"
	nsAffiliation xmltree.Space = "urn:3gpp:ns:mcpttPresInfo:1.0"
	nsAlias       xmltree.Space = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
	nsCommand     xmltree.Space = "urn:3gpp:ns:affiliationCommand:1.0"
)

// Presence is a user's affiliations (TS 24.379 9.3.1) or functional aliases (9A.3.1):
// those wanted in a PUBLISH, and those in force in a NOTIFY.
type Presence struct {
	User         announce.UserID
	AboutAliases bool
	// Notification means that the body is that of a NOTIFY, in which each entry has a status.
	Notification bool
	// PublishID pairs a NOTIFY with the PUBLISH that caused it.
	PublishID string
	Tuples    []Tuple
}

// Tuple is the groups, or the aliases, of one of the user's clients.
type Tuple struct {
	Client  ClientID
	Groups  []announce.GroupID
	Aliases []groupcfg.FunctionalAlias
	// Unsettled means that the server is still working on some entry, which is not listed.
	Unsettled bool
}

// Tuple returns a client's tuple, which is empty if there is none.
func (p *Presence) Tuple(client ClientID) Tuple {
	for _, tuple := range p.Tuples {
		if tuple.Client == client {
			return tuple
		}
	}
	return Tuple{Client: client}
}

func (p *Presence) encode() []byte {
	space, idName, settled := nsAffiliation, "p-id", "affiliated"
	if p.AboutAliases {
		space, idName, settled = nsAlias, "p-id-fa", "activated"
	}
	if !p.Notification {
		settled = ""
	}
	root := nsPIDF.New("presence").With("entity", string(p.User))
	for _, tuple := range p.Tuples {
		status := nsPIDF.New("status")
		for _, group := range tuple.Groups {
			status.Add(space.New("affiliation").With("group", string(group)).With("status", settled))
		}
		for _, alias := range tuple.Aliases {
			status.Add(space.New("functionalAlias").With("functionalAliasID", string(alias)).With("status", settled))
		}
		root.Add(nsPIDF.New("tuple", status).With("id", string(tuple.Client)))
	}
	return root.Add(space.Text(idName, p.PublishID)).Compact(map[xmltree.Space]string{space: "mc"})
}

func decodePresence(root *xmltree.Element) *Presence {
	aliasID := root.First(nsAlias, "p-id-fa")
	p := &Presence{
		User:         announce.UserID(root.Attr("entity")),
		AboutAliases: aliasID != nil,
		PublishID:    cmp.Or(root.First(nsAffiliation, "p-id"), aliasID).Text(),
	}
	for _, e := range root.All(nsPIDF, "tuple") {
		p.addTuple(e)
	}
	return p
}

// addTuple reads one client's tuple, and keeps the entries that are wanted or in force.
func (p *Presence) addTuple(e *xmltree.Element) {
	tuple := Tuple{Client: ClientID(e.Attr("id"))}
	status := e.First(nsPIDF, "status")
	groups := status.All(nsAffiliation, "affiliation")
	aliases := status.All(nsAlias, "functionalAlias")
	if len(aliases) > 0 {
		p.AboutAliases = true
	}
	for _, entry := range slices.Concat(groups, aliases) {
		state := entry.Attr("status")
		if state != "" {
			p.Notification = true
		}
		switch state {
		case "affiliating", "activating":
			tuple.Unsettled = true
		case "", "affiliated", "activated":
			if entry.Space == nsAlias {
				tuple.Aliases = append(tuple.Aliases, groupcfg.FunctionalAlias(entry.Attr("functionalAliasID")))
			} else {
				tuple.Groups = append(tuple.Groups, announce.GroupID(entry.Attr("group")))
			}
		}
	}
	p.Tuples = append(p.Tuples, tuple)
}

// Command asks a user to change their affiliations (TS 24.379 F.4).
type Command struct {
	Affiliate, Deaffiliate []announce.GroupID
}

func (c *Command) encode() []byte {
	list := func(name string, groups []announce.GroupID) *xmltree.Element {
		return nsCommand.New(name, textElements(nsCommand, "group", groups)...).UnlessEmpty()
	}
	return nsCommand.New("command-list", list("affiliate", c.Affiliate), list("de-affiliate", c.Deaffiliate)).Compact(nil)
}

func decodeCommand(root *xmltree.Element) *Command {
	return &Command{
		Affiliate:   texts[announce.GroupID](root.All(root.Space, "affiliate", "group")),
		Deaffiliate: texts[announce.GroupID](root.All(root.Space, "de-affiliate", "group")),
	}
}
