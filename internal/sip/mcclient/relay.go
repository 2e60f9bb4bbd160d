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

// answerGap is the least time between copies of one answer. An answer starts with a burst
// of repeats for the radio's sake, which a connection does not need.
const answerGap = time.Second

// Inquiries about lost alerts take only a small part of the requests that a server allows a client,
// so that a flood of them crowds out nothing else.
const inquiriesPerSecond, inquiryBurst = 2, 32

// answerPace keeps a person's answers from crowding the server.
type answerPace struct {
	// last holds when each recent answer was passed on.
	last map[answerKey]time.Time
	// unsupported means that the server has shown that it does not know our element for relayed messages.
	unsupported bool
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

// PassWord sends the server an off-network message about an alert, whose record may be zero.
// It does not try again: a message that is lost is made up for by its next repeat.
func (c *Client) PassWord(group announce.GroupID, record announce.Record, word mcxml.Relayed) {
	info := &mcxml.Info{RequestURI: string(group)}
	info.Relayed = &word
	info.Records = mcxml.Naming(record)
	c.Pass(mcxml.Body{Info: info}, func(verdict mcxml.Verdict) {
		taken := verdict.Info != nil && verdict.Info.RelayTaken
		c.answers.unsupported = verdict.Status == 400 || (verdict.OK() && !taken)
	})
}

// PassOn sends this user's "I am coming", or an inquiry, by the server too.
func (c *Client) PassOn(now time.Time, m announce.Message) {
	pace := &c.answers
	maps.DeleteFunc(pace.last, func(_ answerKey, sent time.Time) bool { return now.Sub(sent) >= answerGap })
	if !c.online || pace.unsupported {
		return
	}
	word := mcxml.Relayed{
		Type:       m.Type,
		Originator: m.Originator,
		Senders:    []announce.UserID{m.Sender},
		Note:       m.Note,
		Serial:     m.Serial,
	}
	key := answerKey{m.Originator, m.Serial}
	_, recent := pace.last[key]
	switch {
	case m.Type == announce.Answer && !recent:
		pace.last[key] = now
		c.PassWord(m.Group, m.Record, word)
	case m.Type == announce.Inquiry && c.keepsRecords && c.inquiries.AllowN(now, 1):
		c.PassWord(m.Group, m.Record, word)
	}
}

// DeputyOf returns the account in which a gateway speaks for another user.
// Its client ID is always the same for that gateway and that user.
func DeputyOf(gateway Account, credential groupcfg.Credential) Account {
	sum := sha256.Sum256([]byte(string(gateway.Client) + " " + string(credential.User.Canonical())))
	// These bits mark the hash as a version 8 UUID (RFC 9562 5.8).
	sum[6] = sum[6]&0x0f | 0x80
	sum[8] = sum[8]&0x3f | 0x80
	deputy := Account{Server: gateway.Server, User: credential.User, Deputy: true}
	deputy.Client = mcxml.ClientID(fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
	deputy.Server.Token = credential.Token
	// The gateway's own SIP identity and password are not the user's.
	deputy.Server.PublicID, deputy.Server.DigestUser, deputy.Server.DigestPassword = "", "", ""
	return deputy
}
