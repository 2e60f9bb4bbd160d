package drill

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/scenario"
)

// partnerPatience covers two servers that have just started finding each other.
const partnerPatience = 10 * time.Second

// take waits for the time of a step, and carries it out.
func (r *run) take(ctx context.Context, step scenario.Step) error {
	if r.began.IsZero() && (step.Verb != scenario.Expect || step.At > 0) {
		r.began = time.Now()
	}
	r.await(ctx, r.began.Add(step.At), "the next step", nil)
	switch step.Verb {
	case scenario.Wait:
		r.await(ctx, time.Now().Add(step.Span), "the next step", nil)
		return nil
	case scenario.Expect:
		r.expect(ctx, step)
		return nil
	case scenario.Partition:
		return r.partition(step.Who)
	case scenario.Regroup:
		return r.regroup(ctx, step)
	default:
	}
	r.tell(time.Now(), describe(step))
	for _, name := range step.Who {
		if err := r.act(ctx, step, name); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// describe puts a step into words.
func describe(step scenario.Step) string {
	who := names(step.Who)
	s, es, servers := "s", "es", "the server of %s is %s"
	if len(step.Who) != 1 {
		s, es, servers = "", "", "the servers of %s are %s"
	}
	switch step.Verb {
	case scenario.Alert:
		return who + " raises an emergency alert"
	case scenario.Respond:
		return fmt.Sprintf("%s answer%s %s", who, s, step.Others[0])
	case scenario.Join:
		return fmt.Sprintf("%s switch%s on", who, es)
	case scenario.Leave:
		return fmt.Sprintf("%s switch%s off", who, es)
	case scenario.Move:
		return fmt.Sprintf("%s move%s to %v, %v", who, s, step.Position.Lat, step.Position.Lon)
	case scenario.Loss:
		return fmt.Sprintf("%s now lose%s %.0f%% of datagrams", who, s, 100*step.Share)
	case scenario.Cut:
		return fmt.Sprintf(servers, who, "cut off")
	case scenario.Restore:
		return fmt.Sprintf(servers, who, "back")
	case scenario.Ungroup:
		return who + " cancels the regroup"
	default:
		return fmt.Sprint(who, " ", step.Verb, s)
	}
}

func names(all []scenario.Name) string {
	const mostNamed = 4
	if len(all) > mostNamed {
		return fmt.Sprint(len(all), " devices")
	}
	return strings.Trim(list(all), "[]")
}

// act takes a step for one device or system.
func (r *run) act(ctx context.Context, step scenario.Step, name scenario.Name) error {
	n := r.Device(name)
	switch step.Verb {
	case scenario.Cut, scenario.Restore:
		return r.field.CutServer(ctx, r.system(name), step.Verb == scenario.Cut)
	case scenario.Loss:
		if r.Devices[n].Host != "" {
			return nil
		}
		return r.field.SetLoss(n, step.Share)
	case scenario.Join:
		return r.start(ctx, n)
	case scenario.Leave:
		return r.stop(ctx, n)
	case scenario.Restart:
		return errors.Join(r.stop(ctx, n), r.start(ctx, n))
	default:
		return r.request(ctx, step, name)
	}
}

// request takes a step that a person asks of their agent.
func (r *run) request(ctx context.Context, step scenario.Step, name scenario.Name) error {
	agent, err := r.agent(name)
	if err != nil {
		return err
	}
	var result api.Result
	switch step.Verb {
	case scenario.Alert:
		result, err = agent.Raise(ctx, api.AlertRequest{Group: string(step.Group)})
		if err == nil && result.Changed {
			r.alerts = append(r.alerts, &alert{step: step, raised: result.Alert.RaisedAt, told: make(map[string]bool)})
		}
	case scenario.Cancel:
		result, err = agent.Cancel(ctx, api.CancelRequest{})
		if err == nil && !result.Changed {
			err = errors.New("it has no alert to cancel")
		}
	case scenario.Respond:
		_, err = agent.Respond(ctx, api.RespondRequest{User: string(r.userID(step.Others[0]))})
	case scenario.Move:
		_, err = agent.SetLocation(ctx, api.LocationRequest{Lat: &step.Position.Lat, Lon: &step.Position.Lon})
	default: // Only Ungroup is left.
		result, err = agent.CancelRegroup(ctx, api.RegroupCancelRequest{Regroup: string(r.regroups[name])})
	}
	return errors.Join(err, refusal(result))
}

// refusal returns the first outcome that the server did not accept, as an error.
func refusal(result api.Result) error {
	if i := slices.IndexFunc(result.Outcomes, func(o api.Outcome) bool { return o.State != api.DecisionAccepted }); i >= 0 {
		return fmt.Errorf("%s: %s", result.Outcomes[i].State, result.Outcomes[i].Reason)
	}
	return nil
}

func (r *run) partition(apart []scenario.Name) error {
	if len(apart) == 0 {
		r.tell(time.Now(), "the partition is healed")
	} else {
		r.tell(time.Now(), "a partition cuts off "+names(apart))
	}
	for n, d := range r.Devices {
		if d.Host == "" {
			if err := r.field.SetApart(n, slices.Contains(apart, d.Name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) regroup(ctx context.Context, step scenario.Step) error {
	agent, err := r.agent(step.Who[0])
	if err != nil {
		return err
	}
	r.tell(time.Now(), fmt.Sprintf("%s regroups %s", step.Who[0], names(step.Others)))
	var request api.RegroupRequest
	for _, group := range step.Others {
		request.Groups = append(request.Groups, string(r.groupID(group)))
	}
	var result api.Result
	r.await(ctx, time.Now().Add(partnerPatience), "the partner", func() bool {
		result, err = agent.Regroup(ctx, request)
		return err != nil || result.Outcomes[0].State != api.DecisionFailed
	})
	if result.Regroup != nil {
		r.regroups[step.Who[0]] = result.Regroup.ID
	}
	return errors.Join(err, refusal(result))
}
