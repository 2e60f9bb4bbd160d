package mcxml

import (
	"cmp"
	"errors"
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const nsRegroup xmltree.Space = "urn:3gpp:ns:preconfiguredRegroup:1.0"

// Limits on a regroup, which keep every message about it under 64 KiB.
const (
	MaxRegroupGroups = 32
	MaxRegroupUsers  = 500
	// MaxRegroups is how many one system can own.
	MaxRegroups = 32

	maxRegroupBody = 48 << 10
)

// Regroup is the body about a regroup using a preconfigured group (TS 24.379 F.7).
// Clients and servers store it, so its keys never change.
type Regroup struct {
	ID       announce.GroupID `cbor:"1,keyasint"`
	Template announce.GroupID `cbor:"2,keyasint"`
	// A group regroup has Groups, and a user regroup Users.
	Groups []announce.GroupID `cbor:"3,keyasint,omitempty"`
	Users  []announce.UserID  `cbor:"4,keyasint,omitempty"`
	// Remove asks for the regroup to be removed, rather than made.
	Remove bool `cbor:"-"`

	// The rest is in our namespace: what TS 23.280 10.2.2 lists, and the schema has no element for.

	Requester announce.UserID `cbor:"5,keyasint,omitzero"`
	Broadcast bool            `cbor:"6,keyasint,omitzero"`
	// Services is empty for all that the groups have in common.
	Services []groupcfg.Service `cbor:"7,keyasint,omitempty"`
	// Members holds those who were affiliated when the regroup was made, if they are few enough to list.
	Members []announce.UserID `cbor:"8,keyasint,omitempty"`
	// Systems holds the MC systems that take part, its owner first.
	Systems []groupcfg.SystemName `cbor:"9,keyasint,omitempty"`
	// Proposal asks a partner only to check the regroup, and to keep its groups free meanwhile.
	Proposal bool `cbor:"-"`
}

// Validate refuses a body that is not a whole request to create a regroup, or that is past a limit.
func (r *Regroup) Validate() error {
	idLengths := slices.Concat(
		[]int{len(r.ID), len(r.Template)}, lengths(r.Groups), lengths(r.Users), lengths(r.Members), lengths(r.Systems))
	switch {
	case slices.Min(idLengths) == 0:
		return errors.New("an ID is missing")
	case (len(r.Groups) == 0) == (len(r.Users) == 0):
		return errors.New("a regroup is of groups or of users")
	case max(slices.Max(idLengths), len(r.Requester)) > groupcfg.MaxText:
		return errors.New("an ID is longer than 255 bytes")
	case r.listsTooMany() || len(r.encode()) > maxRegroupBody:
		return errors.New("a regroup takes at most 32 groups or 500 users, in 48 KiB")
	}
	return nil
}

func (r *Regroup) listsTooMany() bool {
	return len(r.Groups) > MaxRegroupGroups || len(r.Users) > MaxRegroupUsers || len(r.Members) > groupcfg.MaxListedMembers
}

func lengths[ID ~string](ids []ID) []int {
	all := make([]int, len(ids))
	for i, id := range ids {
		all[i] = len(id)
	}
	return all
}

// Same reports whether two notices are of one regroup, whoever they list as taking part.
func (r *Regroup) Same(other *Regroup) bool {
	sameOrigin := r.ID == other.ID && r.Template == other.Template && r.Requester == other.Requester
	sameKind := r.Broadcast == other.Broadcast && slices.Equal(r.Services, other.Services)
	sameParts := slices.Equal(r.Groups, other.Groups) && slices.Equal(r.Users, other.Users)
	return sameOrigin && sameKind && sameParts
}

// CarriesAlerts is false for a regroup of MCData alone, whose groups keep their alerts to themselves.
func (r *Regroup) CarriesAlerts() bool {
	return len(r.Services) == 0 || slices.ContainsFunc(r.Services, func(s groupcfg.Service) bool { return s != groupcfg.MCData })
}

func (r *Regroup) encode() []byte {
	action := "create"
	if r.Remove {
		action = "remove"
	}
	own := nsRegroup.New("anyExt",
		xmltree.Own.Text("requester", string(r.Requester)),
		xmltree.Own.Bool("broadcast", true).If(r.Broadcast),
		xmltree.Own.Bool("proposal", true).If(r.Proposal),
	)
	own.Add(textElements(xmltree.Own, "member", r.Members)...)
	own.Add(textElements(xmltree.Own, "system", r.Systems)...)
	for _, service := range r.Services {
		own.Add(xmltree.Own.Text("service", service.String()))
	}
	return nsRegroup.New("mcpttregroup", nsRegroup.New("mcpttregroup-Params",
		nsRegroup.New("preconfig-group-id", nsRegroup.Text("preconfigured-group", string(r.Template))),
		nsRegroup.New("mcptt-regroup-uri", nsRegroup.Text("mcptt-regroup-uri", string(r.ID))),
		nsRegroup.New("groups-for-regroup", textElements(nsRegroup, "group", r.Groups)...).UnlessEmpty(),
		nsRegroup.New("users-for-regroup", textElements(nsRegroup, "user", r.Users)...).UnlessEmpty(),
		nsRegroup.Text("regroup-action", action),
		own.UnlessEmpty(),
	)).Compact(ownPrefix(own))
}

// decodeRegroup takes the two IDs bare as well as nested, since only one implementation shows the nesting.
func decodeRegroup(root *xmltree.Element) (Regroup, error) {
	params := root.First(nsRegroup, "mcpttregroup-Params")
	id := func(outer, inner string) announce.GroupID {
		return announce.GroupID(cmp.Or(params.First(nsRegroup, outer, inner), params.First(nsRegroup, outer)).Text())
	}
	own := params.First(nsRegroup, "anyExt")
	action := params.First(nsRegroup, "regroup-action").Text()
	r := Regroup{
		ID:        id("mcptt-regroup-uri", "mcptt-regroup-uri"),
		Template:  id("preconfig-group-id", "preconfigured-group"),
		Remove:    action == "remove",
		Groups:    texts[announce.GroupID](params.All(nsRegroup, "groups-for-regroup", "group")),
		Users:     texts[announce.UserID](params.All(nsRegroup, "users-for-regroup", "user")),
		Requester: announce.UserID(own.First(xmltree.Own, "requester").Text()),
		Members:   texts[announce.UserID](own.All(xmltree.Own, "member")),
		Systems:   texts[groupcfg.SystemName](own.All(xmltree.Own, "system")),
	}
	r.Broadcast, _ = own.First(xmltree.Own, "broadcast").Bool()
	r.Proposal, _ = own.First(xmltree.Own, "proposal").Bool()
	for _, e := range own.All(xmltree.Own, "service") {
		if service, known := groupcfg.ParseService(e.Text()); known {
			r.Services = append(r.Services, service)
		}
	}
	knownAction := action == "create" || action == "remove"
	if r.ID == "" || len(r.ID) > groupcfg.MaxText || !knownAction {
		return Regroup{}, errors.New("the regroup body has no usable ID or action")
	}
	return r, nil
}

// RegroupResult is our element for the response of TS 23.280 10.2.2.g and 10.2.2.m, which follows the acceptance.
type RegroupResult struct {
	ID      announce.GroupID
	Removed bool
	// Undone, if set, is why a regroup that was accepted has ended already.
	Undone string
	// Unacknowledged holds the first of the members none of whose clients answered, and More counts the rest.
	Unacknowledged []announce.UserID
	More           int
	// Unreachable holds the partners that have not answered. Each is told when it returns.
	Unreachable []groupcfg.SystemName
}

func (r *RegroupResult) element() *xmltree.Element {
	if r == nil {
		return nil
	}
	e := xmltree.Own.New("regroup-result",
		xmltree.Own.Bool("removed", true).If(r.Removed),
		ownNumber("more", uint64(r.More)),
		xmltree.Own.Text("undone", r.Undone),
	)
	e.Add(textElements(xmltree.Own, "unacknowledged", r.Unacknowledged)...)
	e.Add(textElements(xmltree.Own, "unreachable", r.Unreachable)...)
	return e.With("uri", string(r.ID))
}

func decodeRegroupResult(e *xmltree.Element) *RegroupResult {
	if e == nil {
		return nil
	}
	r := &RegroupResult{
		ID:             announce.GroupID(e.Attr("uri")),
		Undone:         e.First(xmltree.Own, "undone").Text(),
		More:           int(decodeNumber(e, "more", 20)),
		Unacknowledged: texts[announce.UserID](e.All(xmltree.Own, "unacknowledged")),
		Unreachable:    texts[groupcfg.SystemName](e.All(xmltree.Own, "unreachable")),
	}
	r.Removed, _ = e.First(xmltree.Own, "removed").Bool()
	return r
}
