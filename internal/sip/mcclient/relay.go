package mcclient

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/sip/mcxml"
)

// answerGap thins out the opening burst of an answer, which a connection does not need.
const answerGap = time.Second

// Inquiries take a small part of what a server allows a client, so that a flood of lost alerts costs it nothing else.
const inquiriesPerSecond, inquiryBurst = 2, 32

// answerPace keeps a person's answers from crowding the server, or from going on to one that does not know our element for them.
type answerPace struct {
	last       map[answerKey]time.Time
	notFollows bool
}

type answerKey struct {
	to     announce.UserID
	serial uint32
}

// Pass sends a MESSAGE, and calls then with the verdict.
func (c *Client) Pass(body mcxml.Body, then func(mcxml.Verdict)) {
	body.Info.ClientID = c.id
	c.request(Message, body, then)
}

// PassWord sends a word about an alert, whose record may be zero. It is repeated if it is lost.
func (c *Client) PassWord(group announce.GroupID, record announce.Record, word mcxml.Relayed) {
	info := &mcxml.Info{RequestURI: string(group)}
	info.Relayed, info.Records = &word, mcxml.Naming(record)
	c.Pass(mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		c.answers.notFollows = verdict.Status == 400 || (verdict.OK() && (verdict.Info == nil || !verdict.Info.RelayTaken))
	})
}

// PassOn sends this user's "I am coming", or an inquiry, by the server too.
func (c *Client) PassOn(now time.Time, m announce.Message) {
	pace, key := &c.answers, answerKey{m.Originator, m.Serial}
	word := mcxml.Relayed{Type: m.Type, Originator: m.Originator, Senders: []announce.UserID{m.Sender}, Note: m.Note, Serial: m.Serial}
	maps.DeleteFunc(pace.last, func(_ answerKey, sent time.Time) bool { return now.Sub(sent) >= answerGap })
	switch _, recent := pace.last[key]; {
	case !c.online || pace.notFollows:
	case m.Type == announce.Answer && !recent:
		pace.last[key] = now
		c.PassWord(m.Group, m.Record, word)
	case m.Type == announce.Inquiry && c.keepsRecords && c.inquiries.AllowN(now, 1):
		c.PassWord(m.Group, m.Record, word)
	}
}

// DeputyOf returns the account in which a gateway speaks for another user. Its client ID is always the same for the two.
func DeputyOf(gateway Account, credential groupcfg.Credential) Account {
	sum := sha256.Sum256([]byte(string(gateway.Client) + " " + string(credential.User.Canonical())))
	sum[6], sum[8] = sum[6]&0x0f|0x80, sum[8]&0x3f|0x80 // RFC 9562 5.8
	deputy := Account{Server: gateway.Server, User: credential.User, Deputy: true}
	deputy.Client = mcxml.ClientID(fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
	deputy.Server.Token, deputy.Server.PublicID, deputy.Server.DigestUser, deputy.Server.DigestPassword = credential.Token, "", "", ""
	return deputy
}
