package mcxml

import (
	"cmp"
	"errors"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/base/xmltree"
)

const nsInfo xmltree.Space = "urn:3gpp:ns:mcpttInfo:1.0"

// aliasRequestType marks a subscription to functional aliases (TS 24.379 9A.2.1.3).
const aliasRequestType = "functional-alias-status-determination"

// ClientID is an MCPTT client ID: a UUID URN that a device makes once.
type ClientID string

// Flag is a boolean that may be absent, which differs from false.
type Flag uint8

// The values of a flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns a flag that is present.
func FlagOf(value bool) Flag {
	if value {
		return True
	}
	return False
}

func decodeFlag(e *xmltree.Element) Flag {
	if truth, ok := e.Bool(); ok {
		return FlagOf(truth)
	}
	return Absent
}

// ErrEncrypted means that an element is confidentiality-protected (TS 24.379 6.6), which we cannot read.
var ErrEncrypted = errors.New("the body holds encrypted XML")

// Info is the mcptt-info body (TS 24.379 F.1). Zero fields are absent.
type Info struct {
	Token groupcfg.Secret
	// RequestURI is a group or a user, depending on the request.
	RequestURI      string
	CallingUser     announce.UserID
	CallingGroup    announce.GroupID
	Emergency       Flag
	Alert           Flag
	Organization    string
	AssociatedGroup announce.GroupID
	OriginatedBy    announce.UserID
	ClientID        ClientID
	AlertReceived   Flag

	// These stand in the standard's anyExt. AlertArea and GroupArea are true on entering an area, and false on leaving it.
	EmergencyReceived    Flag
	AlertArea, GroupArea Flag
	Alias                groupcfg.FunctionalAlias
	AboutAliases         bool

	Extension
}

func (i *Info) encode() []byte {
	wrap := func(name, kind, text string) *xmltree.Element {
		return nsInfo.New(name, nsInfo.Text(kind, text)).UnlessEmpty().With("type", "Normal")
	}
	uri := func(name, text string) *xmltree.Element { return wrap(name, "mcpttURI", text) }
	words := [...]string{Absent: "", False: "false", True: "true"}
	flag := func(name string, f Flag) *xmltree.Element { return wrap(name, "mcpttBoolean", words[f]) }

	anyExt := nsInfo.New("anyExt",
		flag("emergency-ind-rcvd", i.EmergencyReceived),
		nsInfo.Text("emergency-alert-area-ind", words[i.AlertArea]),
		nsInfo.Text("group-geo-area-ind", words[i.GroupArea]),
		uri("functional-alias-URI", string(i.Alias)),
		nsInfo.Text("request-type", aliasRequestType).If(i.AboutAliases),
	).Add(i.elements()...)
	// The schema fixes this order.
	params := nsInfo.New("mcptt-Params",
		wrap("mcptt-access-token", "mcpttString", string(i.Token)),
		uri("mcptt-request-uri", i.RequestURI),
		uri("mcptt-calling-user-id", string(i.CallingUser)),
		uri("mcptt-calling-group-id", string(i.CallingGroup)),
		flag("emergency-ind", i.Emergency),
		flag("alert-ind", i.Alert),
		nsInfo.Text("mc-org", i.Organization),
		uri("associated-group-id", string(i.AssociatedGroup)),
		uri("originated-by", string(i.OriginatedBy)),
		wrap("mcptt-client-id", "mcpttString", string(i.ClientID)),
		flag("alert-ind-rcvd", i.AlertReceived),
		anyExt.UnlessEmpty(),
	)
	return nsInfo.New("mcpttinfo", params).Compact(ownPrefix(anyExt))
}

// infoReader finds the values of an mcptt-info body. It takes them wrapped or bare, in any order, and in either anyExt.
type infoReader struct {
	root, params *xmltree.Element
	// err is the latest reason to refuse the body.
	err error
}

func (r *infoReader) value(name string) *xmltree.Element {
	e := cmp.Or(r.params.First(nsInfo, name), r.params.First(nsInfo, "anyExt", name), r.root.First(nsInfo, "anyExt", name))
	if strings.EqualFold(e.Attr("type"), "Encrypted") {
		r.err = ErrEncrypted
	}
	return cmp.Or(e.First(nsInfo, "mcpttURI"), e.First(nsInfo, "mcpttString"), e.First(nsInfo, "mcpttBoolean"), e)
}

func (r *infoReader) text(name string) string {
	text := r.value(name).Text()
	if len(text) > announce.MaxText {
		r.err = errors.New(name + " is longer than 1,024 bytes")
	}
	return text
}

func (r *infoReader) flag(name string) Flag { return decodeFlag(r.value(name)) }

func decodeInfo(root *xmltree.Element) (*Info, error) {
	r := &infoReader{root: root, params: root.First(nsInfo, "mcptt-Params")}
	info := &Info{
		Token:             groupcfg.Secret(r.value("mcptt-access-token").Text()),
		RequestURI:        r.text("mcptt-request-uri"),
		ClientID:          ClientID(r.text("mcptt-client-id")),
		Organization:      r.text("mc-org"),
		CallingUser:       announce.UserID(r.text("mcptt-calling-user-id")),
		OriginatedBy:      announce.UserID(r.text("originated-by")),
		CallingGroup:      announce.GroupID(r.text("mcptt-calling-group-id")),
		AssociatedGroup:   announce.GroupID(r.text("associated-group-id")),
		Emergency:         r.flag("emergency-ind"),
		Alert:             r.flag("alert-ind"),
		AlertReceived:     r.flag("alert-ind-rcvd"),
		EmergencyReceived: r.flag("emergency-ind-rcvd"),
		AlertArea:         r.flag("emergency-alert-area-ind"),
		GroupArea:         r.flag("group-geo-area-ind"),
		Alias:             groupcfg.FunctionalAlias(r.text("functional-alias-URI")),
		AboutAliases:      r.text("request-type") == aliasRequestType,
		Extension:         decodeExtension(r.params.First(nsInfo, "anyExt")),
	}
	if r.err != nil {
		return nil, r.err
	}
	return info, nil
}
